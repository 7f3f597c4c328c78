"""Measures meterhop beside sml2mqtt and bare sml-rs, in one run.

usage: python3 tests/bench/footprint.py [--seconds N] [--only PART ...]
It needs mosquitto, socat and openssl, and installs sml2mqtt into target/.
"""

import argparse
import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from frames import CAPTURE, USUAL_CHUNK, Meter, dlms_meter, feed, sml_meter
from processes import METERHOP, ROOT, usage
from rig import VENV, Rig

# Until the ports are open. A frame without its start sends the search on to another baud rate. A
# pseudo-terminal reads as well there, but the daemon then expects each frame's end too soon.
OPENING_SECONDS = 1
# Until the meter is found, the device has joined, and its first reading is delivered.
WARM_UP_SECONDS = 8
# Until both programs have noticed that the meter is silent.
SETTLING_SECONDS = 40
# RSS depends on where the code is loaded, too much for the difference between two single starts.
STARTS = 7


@dataclass(frozen=True)
class Case:
    program: str = "meterhop"
    protocol: str = "SML"
    link: str = "udp"
    meters: int = 1
    chunk: int = USUAL_CHUNK

    def __str__(self) -> str:
        link = f" over {self.link}" if self.program == "meterhop" else ""
        return f"{self.program}{link}, {self.meters} {self.protocol}, {self.chunk}-byte chunks"


@dataclass
class Cost:
    cpu_ms_a_frame: float
    peak_kib: int
    values_a_frame: float


def warm_up(rig: Rig, case: Case) -> int:
    ports = [rig.port() for _ in range(case.meters)]
    is_ours = case.program == "meterhop"
    pid = rig.start(
        "program", rig.meterhop(ports, case.link) if is_ours else rig.sml2mqtt(ports[0])
    )
    time.sleep(OPENING_SECONDS)
    feed(rig.meter, rig.masters, WARM_UP_SECONDS, USUAL_CHUNK)
    return pid


class Bench:
    def __init__(self, capture: Path, seconds: int) -> None:
        self.capture, self.seconds = capture, seconds
        self.costs: dict[Case, Cost] = {}

    def meter(self, case: Case) -> Meter:
        if case.protocol == "DLMS":
            return dlms_meter(WARM_UP_SECONDS + self.seconds)
        return sml_meter(self.capture)

    def measure(self, case: Case) -> Cost:
        with Rig(self.meter(case)) as rig:
            pid = warm_up(rig, case)
            rig.subscribe()
            time.sleep(0.5)
            before = usage(pid)
            feed(rig.meter, rig.masters, self.seconds, case.chunk)
            after = usage(pid)
            codes = [topic.split("/")[-1] for topic in rig.output("topics").split()]
            if case.program == "meterhop" and case.meters == 1:
                assert '"fPort"' in rig.output("network"), f"{case}: no uplink arrived"
        frames, values = self.seconds * case.meters, rig.meter.values
        # sml2mqtt leaves out a value that has not changed, but the energy always has.
        assert codes.count(values[0]) >= 0.95 * frames, f"{case}: frames were missed"
        published = sum(code in values for code in codes)
        return Cost((after.cpu_ms - before.cpu_ms) / frames, after.peak_kib, published / frames)

    def cost(self, case: Case) -> Cost:
        """Measures each case once."""
        if case in self.costs:
            return self.costs[case]
        cost = self.costs[case] = self.measure(case)
        print(
            f"{case}: {cost.cpu_ms_a_frame:.3f} ms a frame, peak RSS {cost.peak_kib / 1024:.2f} MiB, "
            f"{cost.values_a_frame:.2f} values a frame"
        )
        return cost

    def rival(self) -> None:
        for chunk in (USUAL_CHUNK, 1):
            ours, theirs = self.cost(Case(chunk=chunk)), self.cost(Case("sml2mqtt", chunk=chunk))
            cpu, rss = theirs.cpu_ms_a_frame / ours.cpu_ms_a_frame, theirs.peak_kib / ours.peak_kib
            print(f"  CPU 1/{cpu:.1f}, RSS 1/{rss:.1f} of sml2mqtt's")

    def tls(self) -> None:
        medians = {}
        for link in ("udp", "station", "mqtt"):
            # Side by side, as only their memory counts.
            with ThreadPoolExecutor(STARTS) as pool:
                costs = pool.map(self.measure, [Case(link=link)] * STARTS)
            peaks = sorted(cost.peak_kib for cost in costs)
            medians[link] = peaks[STARTS // 2]
            print(f"meterhop over {link}, peak RSS in KiB of {STARTS} starts: {peaks}")
            if link != "udp":
                print(f"  {medians[link] - medians['udp']} KiB more with TLS, by the medians")

    def dlms(self) -> None:
        sml, dlms = self.cost(Case()), self.cost(Case(protocol="DLMS"))
        print(f"  {dlms.cpu_ms_a_frame / sml.cpu_ms_a_frame:.2f} times the CPU of an SML frame")

    def many(self) -> None:
        one = self.cost(Case()).peak_kib
        for meters in (10, 100):
            more = self.cost(Case(meters=meters)).peak_kib - one
            print(f"  {more / (meters - 1):.0f} KiB more for each meter")

    def idle(self) -> None:
        with Rig(sml_meter(self.capture)) as ours, Rig(sml_meter(self.capture)) as theirs:
            pids = [warm_up(ours, Case()), warm_up(theirs, Case("sml2mqtt"))]
            time.sleep(SETTLING_SECONDS)
            before = [usage(pid).wake_ups for pid in pids]
            time.sleep(self.seconds)
            rates = [(usage(pid).wake_ups - n) / self.seconds for pid, n in zip(pids, before)]
        print(f"wake-ups a second, meter silent: meterhop {rates[0]:.2f}, sml2mqtt {rates[1]:.2f}")

    def million(self) -> None:
        # At this speed a rising counter would be more power than any meter counts.
        with Rig(sml_meter(self.capture, step=0)) as rig, socket.socket() as listener:
            listener.bind(("127.0.0.1", 0))
            listener.listen()
            command = rig.meterhop([f"tcp://127.0.0.1:{listener.getsockname()[1]}"])
            pid, sizes = rig.start("program", command), []
            frames = b"".join(islice(rig.meter.frames, 10)) * 10_000
            with listener.accept()[0] as meter:
                time.sleep(1)  # What comes at once is skipped as a gateway's backlog.
                for _ in range(10):
                    meter.sendall(frames)
                    time.sleep(1)
                    sizes.append(usage(pid).rss_kib)
                status = subprocess.check_output([METERHOP, "status", *command[2:], "--json"])
        assert b'"telegrams":1000000,' in status, status
        print(f"meterhop, RSS in KiB after each 100,000 of a million frames: {sizes}")

    def parser(self) -> None:
        speed = ["cargo", "bench", "--quiet", "-p", "meterhop-reader", "--bench", "sml"]
        subprocess.run([*speed, "--", str(self.capture)], cwd=ROOT, check=True)


PARTS: dict[str, Callable[[Bench], None]] = {
    "rival": Bench.rival,
    "tls": Bench.tls,
    "dlms": Bench.dlms,
    "many": Bench.many,
    "idle": Bench.idle,
    "million": Bench.million,
    "parser": Bench.parser,
}


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("capture", nargs="?", type=Path, default=CAPTURE)
    parser.add_argument("--seconds", type=int, default=30)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    options = parser.parse_args()
    if "METERHOP" not in os.environ:
        subprocess.run(["cargo", "build", "--release", "--quiet"], cwd=ROOT, check=True)
    if not VENV.exists():
        subprocess.run([sys.executable, "-m", "venv", VENV], check=True)
        subprocess.run([VENV / "bin/pip", "install", "--quiet", "sml2mqtt==3.7.0"], check=True)
    print(f"meterhop's binary: {METERHOP.stat().st_size / 2**20:.2f} MiB")
    bench = Bench(options.capture.resolve(), options.seconds)
    for part in options.only:
        PARTS[part](bench)
        sys.stdout.flush()


if __name__ == "__main__":
    main()
