"""`quantband simulate`."""

import threading

import click


@click.command("simulate")
@click.option("--seconds", type=click.FloatRange(0, 1e9), help="Stop after this long. By default it goes on.")
def command(seconds: float | None) -> None:
    """Send the demo's simulated traffic to your own Kafka.

    It goes to the first of QUANTBAND_KAFKA_TOPICS, and every series has the label source="simulated".

    \b
    Example:
      QUANTBAND_KAFKA_BOOTSTRAP=localhost:9092 quantband simulate
    """
    from quantband.config.settings import load_settings
    from quantband.runtime.jobs import Job, on_stop_signals, running
    from quantband.runtime.logs import configure_logs
    from quantband.runtime.traffic import TICK_SECONDS, Story, Traffic

    settings = load_settings()
    config = settings.kafka()
    configure_logs(settings.log_level, settings.log_format, settings.secrets())
    stop = threading.Event()
    on_stop_signals(stop.set)
    click.echo(f"Sending simulated traffic to {config.topics[0]} at {config.bootstrap}. Ctrl-C stops it.")
    traffic = Traffic(config, click.get_current_context().ensure_object(Story))
    with running([Job("simulated traffic", traffic.tick, TICK_SECONDS)], stop):
        stop.wait(seconds)
