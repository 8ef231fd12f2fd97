"""A door lock: identify whoever touches the sensor, among the users of this lock's group.

    HEARTGATE_URL=... HEARTGATE_CLIENT_KEY=... python door_lock.py RECORDING

The group is a setting of the client, so the lock never names it. It needs only the standard library.
"""

import json
import os
import sys
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

DISPLAY = {
    "poor_signal": "Hold still, and try again",
    "no_match": "Not recognised",
    "replayed": "Not recognised",
    "rate_limited": "Please wait",
}


def try_to_open(recording: bytes) -> tuple[bool, str]:
    """Return whether to open, and what to display. Anything but a 200 leaves the door shut."""
    headers = {"Authorization": f"Bearer {os.environ['HEARTGATE_CLIENT_KEY']}"}
    request = Request(f"{os.environ['HEARTGATE_URL']}/authenticate", recording, headers)
    try:
        with urlopen(request, timeout=5) as response:
            return True, f"Welcome, {json.load(response)['user_id']}"
    except HTTPError as refusal:
        is_problem = refusal.headers.get_content_type() == "application/problem+json"
        return False, DISPLAY.get(json.load(refusal)["code"] if is_problem else "", "Out of service")
    except OSError:
        return False, "Out of service"


if __name__ == "__main__":
    opens, message = try_to_open(Path(sys.argv[1]).read_bytes())
    print(message)
    sys.exit(0 if opens else 1)
