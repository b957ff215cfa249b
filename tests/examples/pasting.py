"""Pastes a page's blocks into one shell, as a reader does."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from tests.support.processes import environment
from tests.support.waiting import free_port

ROOT = Path(__file__).parents[2]
PASTED = README, TUTORIAL, RECIPES = ROOT / "README.md", ROOT / "docs/tutorial.md", ROOT / "docs/recipes.md"


def fenced(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def checking_status(code):
    """A line that says `# exits with 1` must do just that."""
    return re.sub(r"^(.*\S) +# exits with 1$", r"if \1; then false; else test $? = 1; fi", code, flags=re.M)


def paste(blocks, folder, *, ports=None, seconds=240):
    """What the shell printed. Only the ports are changed, to free ones. Any command that fails ends it."""
    ports = {8000: free_port()} | (ports or {})
    script = re.sub(r"(?<=localhost:)\d+", lambda found: str(ports[int(found[0])]), "\n".join(blocks))
    settings = environment(port=ports[8000], url=f"http://127.0.0.1:{ports[8000]}") | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "XDG_DATA_HOME": str(folder),
        "TMPDIR": str(folder),
        "no_proxy": "localhost,127.0.0.1",
    }
    with (folder / "printed").open("w") as printed:
        shell = subprocess.Popen(
            ["bash", "-e", "-c", checking_status(script) + "\nwait"],
            cwd=folder,
            env=settings,
            stdout=printed,
            stderr=printed,
            start_new_session=True,
        )
    with suppress(subprocess.TimeoutExpired):
        shell.wait(seconds)
    status = shell.poll()
    with suppress(ProcessLookupError):
        os.killpg(shell.pid, signal.SIGTERM)
    shell.wait()
    output = (folder / "printed").read_text()
    assert status == 0, output[-3000:]
    return output
