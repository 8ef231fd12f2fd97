"""The sketch in examples/ad8232, on a simulated chip."""

import re
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest
from conftest import ROOT, tool

ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
CORE = "main.cpp HardwareSerial.cpp HardwareSerial0.cpp Print.cpp abi.cpp hooks.c wiring.c wiring_analog.c wiring_digital.c"


@contextmanager
def running_sketch(folder, leads):
    """Yields the lines that it prints. Its inputs are all at 0 volts."""
    if not ARDUINO.is_dir():
        pytest.skip("Debian's arduino-core-avr is not installed")
    core, program = ARDUINO / "cores/arduino", folder / "sketch.elf"
    gcc = [tool("avr-gcc"), "-Os", "-mmcu=atmega328p", "-DF_CPU=16000000L", "-std=gnu++11"]
    gcc += ["-I", core, "-I", ARDUINO / "variants/standard"]
    sketch = [f"-DLEADS={leads}", "-Wall", "-Wextra", "-Werror", "-x", "c++", ROOT / "examples/ad8232/ad8232.ino"]
    subprocess.run([*gcc, *sketch, "-c", "-o", folder / "sketch.o"], check=True)
    linking = ["-w", "-ffunction-sections", "-Wl,--gc-sections", "-o", program, folder / "sketch.o"]
    subprocess.run([*gcc, *linking, *(core / part for part in CORE.split())], check=True)
    command = [tool("simavr"), "--mcu", "atmega328p", "--freq", "16000000", program]
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as chip:
        try:
            yield (re.sub(r"\x1b\[\d+m", "", line).strip(".\n") for line in chip.stderr)
        finally:
            chip.kill()
