"""The processor time of `meterhop check`, and of a start and a reload, by the number of devices."""

import resource
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from processes import METERHOP, free_port

COUNTS = [250, 2000, 10000]
RUNS = 3


def device(index: int) -> str:
    keys = f'otaa = {{ dev_eui = "{index:016x}", app_key = "{"5a" * 16}" }}'
    return f'[[device]]\nname = "flat {index:05}"\nsource = "port{index:05}"\n{keys}\n'


def check_ms(config: Path) -> float:
    def used_ms() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return (usage.ru_utime + usage.ru_stime) * 1000

    before = used_ms()
    subprocess.run([METERHOP, "check", "--config", config], check=True, capture_output=True)
    return used_ms() - before


def start_and_reload_ms(config: Path) -> tuple[float, float]:
    """Of the node's thread alone, as the heads keep looking for their ports."""
    log = config.with_name("log")
    with log.open("w") as output:
        daemon = subprocess.Popen([METERHOP, "run", "--config", config], stderr=output)

    def used_ms_at(words: str) -> float:
        while words not in log.read_text():
            assert daemon.poll() is None, log.read_text()
            time.sleep(0.02)
        return int(Path(f"/proc/{daemon.pid}/schedstat").read_text().split()[0]) / 1e6

    try:
        start = used_ms_at("has started")
        daemon.send_signal(signal.SIGHUP)
        return start, used_ms_at("is reloaded") - start
    finally:
        daemon.kill()
        daemon.wait()


def main() -> None:
    for count in [int(word) for word in sys.argv[1:]] or COUNTS:
        with tempfile.TemporaryDirectory() as folder:
            config = Path(folder) / "meterhop.toml"
            head = f'state_dir = "state"\n[network]\nserver = "127.0.0.1:{free_port()}"\n'
            config.write_text(head + "".join(map(device, range(count))))
            check = min(check_ms(config) for _ in range(RUNS))
            print(f"{count} devices: check {check:.0f} ms", end="", flush=True)
            start, reload = start_and_reload_ms(config)
            print(f", start {start:.0f} ms, reload {reload:.0f} ms")


if __name__ == "__main__":
    main()
