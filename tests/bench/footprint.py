"""Measures meterhop beside sml2mqtt and bare sml-rs, in one run.

usage: python3 tests/bench/footprint.py [CAPTURE] [--seconds N]
It needs mosquitto, and installs sml2mqtt into target/.
"""

import argparse
import os
import re
import socket
import subprocess
import sys
import tempfile
import threading
import time
import tty
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
METERHOP = Path(os.environ.get("METERHOP", ROOT / "target/release/meterhop"))
VENV = ROOT / "target/sml2mqtt"
CAPTURE = ROOT.parent / "shared/corpus/sml/ISKRA_MT175_eHZ.bin"
VALUES = ["1.8.0", "1.8.1", "16.7.0", "36.7.0", "56.7.0", "76.7.0"]
BYTES_A_SECOND = 960
# An FTDI adapter hands over what it has every 16 ms; others do so for nearly every byte.
USUAL_CHUNK = 16
WARM_UP_SECONDS = 6
# Until meterhop has given up asking this network for the time.
SETTLING_SECONDS = 110


@dataclass
class Usage:
    cpu_ms: float
    wake_ups: int
    rss_kib: int
    peak_kib: int


def figure(path: Path, name: str) -> int:
    match = re.search(rf"^{name}:\s*(\d+)", path.read_text(), re.MULTILINE)
    assert match, name
    return int(match[1])


def usage(pid: int) -> Usage:
    threads = list(Path(f"/proc/{pid}/task").iterdir())
    status = Path(f"/proc/{pid}/status")
    return Usage(
        cpu_ms=sum(int((t / "schedstat").read_text().split()[0]) for t in threads) / 1e6,
        wake_ups=sum(figure(t / "status", "voluntary_ctxt_switches") for t in threads),
        rss_kib=figure(status, "VmRSS"),
        peak_kib=figure(status, "VmHWM"),
    )


@contextmanager
def running(command: list[str | Path], log: Path) -> Iterator[int]:
    with log.open("w") as output, subprocess.Popen(command, stdout=output, stderr=output) as child:
        try:
            yield child.pid
            assert child.poll() is None, log.read_text()
        finally:
            child.kill()


def acknowledge(server: socket.socket) -> None:
    """Enough of a network server for unconfirmed uplinks."""
    while True:
        datagram, sender = server.recvfrom(2048)
        if datagram[3] in (0, 2):
            server.sendto(datagram[:3] + (b"\x01" if datagram[3] == 0 else b"\x04"), sender)


class Bench:
    def __init__(self, folder: Path, frames: list[bytes], seconds: int) -> None:
        self.folder, self.frames, self.seconds = folder, frames, seconds
        server = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        server.bind(("127.0.0.1", 0))
        threading.Thread(target=acknowledge, args=[server], daemon=True).start()
        self.server_port: int = server.getsockname()[1]
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.broker_port: int = probe.getsockname()[1]

    def meterhop(self, folder: Path, ports: list[str]) -> list[str | Path]:
        key = "00" * 16
        config = f"""state_dir = "state"
            clock = "system"
            network = {{ server = "127.0.0.1:{self.server_port}" }}
            mqtt = {{ broker = "127.0.0.1:{self.broker_port}", throttle = "0s", values = {VALUES} }}
        """
        for number, port in enumerate(ports):
            config += f"""[[device]]
                source = "{port}"
                unconfirmed = true
                abp = {{ dev_addr = "{number:08x}", nwk_s_key = "{key}", app_s_key = "{key}" }}
            """
        (folder / "meterhop.toml").write_text(config)
        return [METERHOP, "run", "--config", folder / "meterhop.toml"]

    def sml2mqtt(self, folder: Path, ports: list[str]) -> list[str | Path]:
        codes = [bytes([1, 0, *map(int, code.split(".")), 255]).hex() for code in VALUES]
        values = [
            {"obis": code, "mqtt": {"topic": name}, "operations": [{"offset": 0}]}
            for code, name in zip(codes, VALUES)
        ]
        config = {
            "logging": {"level": "WARNING", "file": str(folder / "sml2mqtt.log")},
            "mqtt": {"connection": {"host": "127.0.0.1", "port": self.broker_port}},
            "inputs": [{"type": "serial", "url": ports[0], "timeout": 600}],
            "devices": {"090149534b000403df63": {"values": values}},
        }
        (folder / "config.yml").write_text(str(config))
        return [VENV / "bin/sml2mqtt", "--config", folder / "config.yml"]

    def feed(self, masters: list[int], seconds: int, chunk: int) -> None:
        """One frame a second to every meter, at 9600 baud."""
        start = time.monotonic()
        for second in range(seconds):
            frame = self.frames[second % len(self.frames)]
            for at in range(0, len(frame), chunk):
                time.sleep(max(0, start + second + at / BYTES_A_SECOND - time.monotonic()))
                for master in masters:
                    os.write(master, frame[at : at + chunk])
        time.sleep(max(0, start + seconds - time.monotonic()))

    @contextmanager
    def reading(self, name: str, meters: int) -> Iterator[tuple[int, list[int]]]:
        folder = Path(tempfile.mkdtemp(dir=self.folder))
        with ExitStack() as stack:
            pairs = [os.openpty() for _ in range(meters)]
            for master, slave in pairs:
                tty.setraw(slave)
                stack.callback(os.close, master)
                stack.callback(os.close, slave)
            ports = [os.ttyname(slave) for _, slave in pairs]
            command = (self.meterhop if name == "meterhop" else self.sml2mqtt)(folder, ports)
            pid = stack.enter_context(running(command, folder / "log"))
            masters = [master for master, _ in pairs]
            self.feed(masters, WARM_UP_SECONDS, USUAL_CHUNK)
            yield pid, masters

    def paced(self, name: str, meters: int, chunk: int) -> tuple[float, int]:
        """CPU for each frame in ms, and peak RSS in KiB."""
        heard = self.folder / "heard"
        listen: list[str | Path] = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(self.broker_port)]
        with (
            self.reading(name, meters) as (pid, masters),
            running([*listen, "-R", "-F", "%t", "-t", "#"], heard),
        ):
            time.sleep(0.5)
            before = usage(pid)
            self.feed(masters, self.seconds, chunk)
            after = usage(pid)
        frames = self.seconds * meters
        codes = [topic.split("/")[-1] for topic in heard.read_text().split()]
        published = sum(code in VALUES for code in codes)
        # sml2mqtt leaves out a value that has not changed, but the energy always has.
        assert codes.count(VALUES[0]) >= 0.95 * frames, f"{name} missed frames"
        cpu = (after.cpu_ms - before.cpu_ms) / frames
        print(
            f"{name}, {meters} meters, {chunk}-byte chunks: {cpu:.3f} ms a frame, "
            f"peak RSS {after.peak_kib / 1024:.2f} MiB, {published / frames:.2f} values a frame"
        )
        return cpu, after.peak_kib

    def idle(self) -> None:
        with self.reading("meterhop", 1) as (ours, _), self.reading("sml2mqtt", 1) as (theirs, _):
            time.sleep(SETTLING_SECONDS)
            before = [usage(pid).wake_ups for pid in (ours, theirs)]
            time.sleep(self.seconds)
            rates = [(usage(p).wake_ups - n) / self.seconds for p, n in zip((ours, theirs), before)]
        print(f"wake-ups a second, meter silent: meterhop {rates[0]:.2f}, sml2mqtt {rates[1]:.2f}")

    def million(self) -> None:
        with socket.create_server(("127.0.0.1", 0)) as listener:
            folder = Path(tempfile.mkdtemp(dir=self.folder))
            command = self.meterhop(folder, [f"tcp://127.0.0.1:{listener.getsockname()[1]}"])
            with running(command, folder / "log") as pid, listener.accept()[0] as meter:
                sizes = []
                for _ in range(10):
                    meter.sendall(b"".join(self.frames) * (100_000 // len(self.frames)))
                    time.sleep(1)
                    sizes.append(usage(pid).rss_kib)
                status = subprocess.check_output([METERHOP, "status", *command[2:], "--json"])
        assert b'"telegrams":1000000,' in status, status
        print(f"meterhop, RSS in KiB after each 100,000 of a million frames: {sizes}")


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("capture", nargs="?", type=Path, default=CAPTURE)
    parser.add_argument("--seconds", type=int, default=30)
    options = parser.parse_args()
    capture: Path = options.capture.resolve()
    if "METERHOP" not in os.environ:
        subprocess.run(["cargo", "build", "--release", "--quiet"], cwd=ROOT, check=True)
    if not VENV.exists():
        subprocess.run([sys.executable, "-m", "venv", VENV], check=True)
        subprocess.run([VENV / "bin/pip", "install", "--quiet", "sml2mqtt==3.7.0"], check=True)
    frames = re.findall(rb"\x1b{4}\x01{4}.*?\x1b{4}\x1a...", capture.read_bytes(), re.DOTALL)

    with tempfile.TemporaryDirectory(dir=ROOT / "target") as name:
        folder = Path(name)
        bench = Bench(folder, frames, options.seconds)
        broker = folder / "broker.conf"
        broker.write_text(f"listener {bench.broker_port} 127.0.0.1\nallow_anonymous true\n")
        with running(["mosquitto", "-c", broker], folder / "broker.log"):
            for chunk in (1, USUAL_CHUNK):
                cpu, peak = bench.paced("meterhop", 1, chunk)
                their_cpu, their_peak = bench.paced("sml2mqtt", 1, chunk)
                print(f"  CPU 1/{their_cpu / cpu:.1f}, RSS 1/{their_peak / peak:.1f} of sml2mqtt's")
            for meters in (10, 100):
                more = bench.paced("meterhop", meters, USUAL_CHUNK)[1] - peak
                print(f"  {more / (meters - 1):.0f} KiB more for each meter")
            bench.idle()
            bench.million()
    print(f"meterhop's binary: {METERHOP.stat().st_size / 2**20:.2f} MiB", flush=True)
    speed = ["cargo", "bench", "--quiet", "-p", "meterhop-reader", "--bench", "sml"]
    subprocess.run([*speed, "--", str(capture)], cwd=ROOT, check=True)


if __name__ == "__main__":
    main()
