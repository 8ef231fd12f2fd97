// Streams an AD8232's ECG to Heartgate's console or reader, from an Arduino Uno or Nano (ATmega328P).
// docs/reader.md has the wiring and the safety rules.
//
// A timer takes each reading, so the rate does not depend on how long printing takes. Each line is a reading
// from 0 to 1023, `!` while a lead is off, or `?` for a reading that was lost. Before each second's readings
// comes a line with the rate, so a saved log is also a file that Heartgate reads.
// With two boards, a line has the readings of leads I and II, with a comma between them.

#include <Arduino.h>

// Make it 2 for a second board, which measures lead II.
#ifndef LEADS
#define LEADS 1
#endif

const uint16_t RATE_HZ = 250;
const uint8_t OUTPUT_PINS[] = {A0, A1};
// Two for each board.
const uint8_t LEAD_OFF_PINS[] = {10, 11, 8, 9};

const int16_t LEAD_OFF = -1;
// A power of two, so that the counters below may wrap.
const uint8_t QUEUE_LENGTH = 64;

volatile int16_t queue[QUEUE_LENGTH][LEADS];
volatile uint16_t taken = 0;
uint16_t sent = 0;
uint16_t sentThisSecond = 0;

ISR(TIMER1_COMPA_vect) {
  bool isOff = false;
  for (uint8_t at = 0; at < 2 * LEADS; at++) {
    isOff |= digitalRead(LEAD_OFF_PINS[at]);
  }
  for (uint8_t lead = 0; lead < LEADS; lead++) {
    queue[taken % QUEUE_LENGTH][lead] = isOff ? LEAD_OFF : analogRead(OUTPUT_PINS[lead]);
  }
  taken = taken + 1;
}

void setup() {
  Serial.begin(115200);
  for (const uint8_t pin : LEAD_OFF_PINS) {
    pinMode(pin, INPUT);
  }
  // Timer 1 counts at a 64th of the clock, and starts again at OCR1A.
  noInterrupts();
  TCCR1A = 0;
  TCCR1B = bit(WGM12) | bit(CS11) | bit(CS10);
  OCR1A = F_CPU / 64 / RATE_HZ - 1;
  TCNT1 = 0;
  TIMSK1 = bit(OCIE1A);
  interrupts();
}

void loop() {
  noInterrupts();
  const uint16_t waiting = taken - sent;
  int16_t readings[LEADS];
  for (uint8_t lead = 0; lead < LEADS; lead++) {
    readings[lead] = queue[sent % QUEUE_LENGTH][lead];
  }
  interrupts();
  if (waiting == 0) {
    return;
  }

  if (sentThisSecond == 0) {
    Serial.print(F("# Sample rate: "));
    Serial.print(RATE_HZ);
    Serial.println(F(" Hz"));
  }
  if (waiting > QUEUE_LENGTH) {
    Serial.println('?');
  } else if (readings[0] == LEAD_OFF) {
    Serial.println('!');
  } else {
    for (uint8_t lead = 0; lead + 1 < LEADS; lead++) {
      Serial.print(readings[lead]);
      Serial.print(',');
    }
    Serial.println(readings[LEADS - 1]);
  }
  sent++;
  sentThisSecond = (sentThisSecond + 1) % RATE_HZ;
}
