//! Keypads and card readers that act as keyboards. What is typed is never shown, for it may be a PIN.

use std::{
    convert::Infallible,
    io::stdin,
    path::{Path, PathBuf},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use evdev::{Device, EventSummary, KeyCode};
use rustix::termios::{LocalModes, OptionalActions, tcgetattr, tcsetattr};
use tokio::sync::mpsc::{self, Receiver, Sender};

use crate::show;

/// After this pause, half an entry is forgotten, so that the next person does not finish it.
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
const LONGEST_ENTRY: usize = 128;

pub struct Keypad {
    entries: Receiver<String>,
    /// Whether the entries were all written beforehand, and each must wait for its question.
    is_scripted: bool,
}

impl Keypad {
    /// With no devices, it reads standard input.
    pub fn listen(devices: &[PathBuf]) -> Self {
        let (sender, entries) = mpsc::channel(16);
        for path in devices {
            let (path, sender) = (path.clone(), sender.clone());
            thread::spawn(move || follow(&path, &sender));
        }
        if devices.is_empty() {
            set_echo(false);
            let mut lines = std::iter::repeat_with(|| stdin().lines().next()).map_while(|line| line?.ok());
            thread::spawn(move || lines.try_for_each(|line| sender.blocking_send(line.trim().into())));
        }
        Self { entries, is_scripted: false }
    }

    pub fn scripted() -> Self {
        let mut keypad = Self::listen(&[]);
        keypad.is_scripted = true;
        keypad
    }

    /// What is typed up to the next Enter. `None` once standard input has ended.
    pub async fn entry(&mut self) -> Option<String> {
        self.entries.recv().await
    }

    /// What was typed before a question is not its answer.
    pub fn forget_entries(&mut self) {
        while !self.is_scripted && self.entries.try_recv().is_ok() {}
    }
}

impl Drop for Keypad {
    fn drop(&mut self) {
        set_echo(true);
    }
}

/// It does nothing unless standard input is a terminal.
fn set_echo(is_on: bool) {
    if let Ok(mut terminal) = tcgetattr(stdin()) {
        terminal.local_modes.set(LocalModes::ECHO, is_on);
        tcsetattr(stdin(), OptionalActions::Now, &terminal).ok();
    }
}

/// Takes the device for itself. Otherwise each PIN would also be typed at the computer's login prompt.
pub fn open(path: &Path) -> Result<Device> {
    let device = Device::open(path).and_then(|mut device| device.grab().map(|()| device));
    device.with_context(|| format!("the keypad {} cannot be opened", path.display()))
}

/// Opens the device again after any fault.
fn follow(path: &Path, entries: &Sender<String>) {
    let mut shown = String::new();
    while !entries.is_closed() {
        let Err(fault) = read(path, entries);
        if shown != format!("{fault:#}") {
            shown = format!("{fault:#}");
            show(format_args!("Fault: {shown}"));
        }
        thread::sleep(Duration::from_secs(1));
    }
}

fn read(path: &Path, entries: &Sender<String>) -> Result<Infallible> {
    let (mut device, mut typing) = (open(path)?, Typing::default());
    loop {
        for event in device.fetch_events().with_context(|| format!("the keypad {} has gone", path.display()))? {
            // 1 is a press, 0 a release, and 2 a key that is held down.
            if let EventSummary::Key(_, key, state @ (0 | 1)) = event.destructure()
                && let Some(entry) = typing.key(key, state == 1, Instant::now())
            {
                entries.try_send(entry).ok();
            }
        }
    }
}

/// Turns keys into text, by the US layout that card readers use.
#[derive(Default)]
struct Typing {
    text: String,
    is_shifted: bool,
    last_press: Option<Instant>,
}

impl Typing {
    fn key(&mut self, key: KeyCode, is_pressed: bool, now: Instant) -> Option<String> {
        if matches!(key, KeyCode::KEY_LEFTSHIFT | KeyCode::KEY_RIGHTSHIFT) {
            self.is_shifted = is_pressed;
        }
        if !is_pressed {
            return None;
        }
        if self.last_press.replace(now).is_some_and(|last| now - last > LONGEST_PAUSE) {
            self.text.clear();
        }
        match character(key, self.is_shifted)? {
            '\n' | '#' => return Some(std::mem::take(&mut self.text)),
            '*' => self.text.clear(),
            '\u{8}' => _ = self.text.pop(),
            typed if self.text.len() <= LONGEST_ENTRY => self.text.push(typed),
            _ => {}
        }
        None
    }
}

fn character(key: KeyCode, is_shifted: bool) -> Option<char> {
    /// Runs of keys with consecutive codes: the first key, what the run types, and what it types with Shift.
    const RUNS: [(KeyCode, &str, &str); 8] = [
        (KeyCode::KEY_ESC, "*1234567890-=\u{8}", "*!@#$%^&*()_+\u{8}"),
        (KeyCode::KEY_Q, "qwertyuiop[]\n", "QWERTYUIOP{}\n"),
        (KeyCode::KEY_A, "asdfghjkl;", "ASDFGHJKL:"),
        (KeyCode::KEY_BACKSLASH, "\\zxcvbnm,.", "|ZXCVBNM<>"),
        (KeyCode::KEY_KPASTERISK, "*", "*"),
        (KeyCode::KEY_KP7, "789-456+1230.", "789-456+1230."),
        (KeyCode::KEY_KPENTER, "\n", "\n"),
        (KeyCode::KEY_NUMERIC_0, "0123456789*#", "0123456789*#"),
    ];
    RUNS.into_iter().find_map(|(first, plain, shifted)| {
        (if is_shifted { shifted } else { plain }).chars().nth(key.code().checked_sub(first.code())?.into())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `+` holds the key down, and `wait` lets a minute pass.
    fn typed(keys: &str) -> Vec<String> {
        let (mut typing, mut now, mut entries) = (Typing::default(), Instant::now(), Vec::new());
        for name in keys.split(' ') {
            if name == "wait" {
                now += Duration::from_secs(60);
                continue;
            }
            let key = format!("KEY_{}", name.trim_end_matches('+')).parse().unwrap();
            entries.extend(typing.key(key, true, now));
            if !name.ends_with('+') {
                entries.extend(typing.key(key, false, now));
            }
        }
        entries
    }

    #[test]
    fn keys_of_every_kind_of_pad_become_entries() {
        assert_eq!(typed("4 7 1 0 ENTER KP4 KP7 KP3 KP0 KPENTER"), ["4710", "4730"]);
        assert_eq!(typed("NUMERIC_1 NUMERIC_STAR NUMERIC_9 NUMERIC_0 NUMERIC_POUND"), ["90"]);
        assert_eq!(typed("LEFTSHIFT+ U 2 LEFTSHIFT M MINUS L DOT P ENTER"), ["U@m-l.p"]);
        assert_eq!(typed("1 2 BACKSPACE F1 3 ENTER 5 ESC 6 ENTER"), ["13", "6"]);
    }

    #[test]
    fn the_next_person_does_not_finish_half_an_entry() {
        assert_eq!(typed("4 7 1 1 wait ENTER"), [""]);
    }
}
