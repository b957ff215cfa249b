"""`change` and `explain`, against a real service."""

import json
import time

from click.testing import CliRunner

from quantband.cli.main import main
from tests.support.outcomes import post_outcomes
from tests.support.streams import START
from tests.support.windows import WIDTH, post_windows


def test_a_deploy_is_judged_and_explained(launch, redis_url):
    service, at = launch("serve", redis_url=redis_url).ready(), (time.time() // WIDTH - 6) * WIDTH
    for pod, factor in enumerate([1, 1, 3]):
        post_windows(
            service.http, f'web{{pod="{pod}"}}', [1] * 8 + [factor] * 6, start=at - 8 * WIDTH, seed=pod
        )

    def run(*arguments):
        return CliRunner().invoke(main, [*arguments, "--url", service.url])

    clock = time.strftime("%H:%M", time.localtime(at))
    slower = run("change", 'web{pod="2"}', "--at", clock, "--span", "2h", "--alpha", "1%")
    assert (slower.exit_code, "× slower at" in slower.stdout, "cut short" in slower.stderr) == (1, True, True)
    same = run("change", "--match", 'web{pod!="2"}', "--at", str(at), "--tolerance", "10%", "--json")
    assert (same.exit_code, json.loads(same.stdout)["tolerance"]) == (0, 0.1)
    assert run("change", "web", "--match", "web", "--at", clock).exit_code == 2
    assert run("change", 'web{pod="2"}', "--at", "teatime").exit_code == 2
    assert "  pod=2 is " in run("explain", "web").stdout
    assert "p99" in run("bands", 'web{pod="2"}', "--alpha", "1%").stdout
    first = round((at - START) / WIDTH) - 8
    post_outcomes(service.http, 'job="pay"', [0] * 8 + [1] * 6, first=first)
    down = run("change", "--match", 'web{job="pay"}', "--at", str(at))
    assert (down.exit_code, "more requests failed: 100% of requests" in down.stdout) == (1, True)
