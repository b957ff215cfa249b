"""Apache Kafka itself, resolved with Maven and run as one KRaft node on loopback."""

import base64
import functools
import shutil
import subprocess
import tempfile
import uuid
from pathlib import Path

from tests.support.waiting import free_port, is_listening, wait_until

SASL_USER, SASL_PASSWORD = "quantband", "kafka-s3cret-pw"

_FILES = Path(__file__).parent / "kafka"
_PROPERTIES = """\
process.roles={roles}
node.id={node}
controller.quorum.voters=1@127.0.0.1:{controller}
listeners=PLAINTEXT://127.0.0.1:{port},SASL_PLAINTEXT://127.0.0.1:{sasl}{controller_listener}
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,SASL_PLAINTEXT:SASL_PLAINTEXT,CONTROLLER:PLAINTEXT
controller.listener.names=CONTROLLER
sasl.enabled.mechanisms=PLAIN
listener.name.sasl_plaintext.plain.sasl.jaas.config=\
org.apache.kafka.common.security.plain.PlainLoginModule required user_{user}="{password}";
log.dirs={folder}/data
auto.create.topics.enable=false
group.initial.rebalance.delay.ms=0
offsets.topic.num.partitions=1
offsets.topic.replication.factor=1
transaction.state.log.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
log.cleaner.dedupe.buffer.size=8388608
broker.heartbeat.interval.ms=500
broker.session.timeout.ms=4000
"""


class NoApacheKafka(Exception):
    """Java or Maven is missing, or the jars cannot be had."""


@functools.cache
def java_command():
    """`java` with Kafka on its class path."""
    for tool in ("java", "mvn"):
        if not shutil.which(tool):
            raise NoApacheKafka(f"{tool} is not installed")
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(_FILES / "pom.xml", folder)
        resolve = ["mvn", "-q", "-B", "dependency:build-classpath", "-Dmdep.outputFile=classpath"]
        done = subprocess.run(resolve, cwd=folder, capture_output=True, text=True, check=False)
        if done.returncode:
            raise NoApacheKafka(f"Maven could not resolve Kafka: {done.stdout[-500:]}")
        classpath = (Path(folder) / "classpath").read_text()
    return ("java", "-Xmx768m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", classpath)


def send_from_java(bootstrap, topic, messages):
    """Produce (key, bytes) pairs with the Java client."""
    lines = b"".join(key.encode() + b"\t" + value + b"\n" for key, value in messages)
    command = [*java_command(), _FILES / "SendLines.java", bootstrap, topic]
    subprocess.run(command, input=lines, check=True, capture_output=True, timeout=120)


def _new_cluster_id():
    """It must not begin with a dash, which would read as a flag."""
    return "Q" + base64.urlsafe_b64encode(uuid.uuid4().bytes).decode()[1:22]


class ApacheKafka:
    """Keeps its ports and data across restarts. It also listens for SASL PLAIN.

    With `joining`, it is broker 2 of that node's cluster.
    """

    def __init__(self, folder, joining=None):
        self._folder, self._port, sasl = folder, free_port(), free_port()
        self.bootstrap, self.sasl_bootstrap = f"127.0.0.1:{self._port}", f"127.0.0.1:{sasl}"
        self._properties = folder / "server.properties"
        self.controller = joining.controller if joining else free_port()
        self.cluster_id = joining.cluster_id if joining else _new_cluster_id()
        node = {
            "roles": "broker" if joining else "broker,controller",
            "node": 2 if joining else 1,
            "port": self._port,
            "sasl": sasl,
            "controller": self.controller,
            "controller_listener": "" if joining else f",CONTROLLER://127.0.0.1:{self.controller}",
        }
        self._properties.write_text(
            _PROPERTIES.format(folder=folder, user=SASL_USER, password=SASL_PASSWORD, **node)
        )
        formatter = [*java_command(), "kafka.tools.StorageTool", "format", "-t", self.cluster_id, "-c"]
        done = subprocess.run([*formatter, self._properties], capture_output=True, text=True, check=False)
        if done.returncode:
            raise NoApacheKafka(f"Kafka does not run on this Java; it needs 17: {done.stderr[-500:]}")
        self.process = None

    def start(self):
        log = self._folder / "kafka.log"
        with log.open("w") as output:
            command = [*java_command(), "kafka.Kafka", self._properties]
            self.process = subprocess.Popen(command, stdout=output, stderr=output)
        wait_until(lambda: self.process.poll() is not None or "Kafka Server started" in log.read_text(), 180)
        assert is_listening(self._port), log.read_text()[-3000:]
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()
