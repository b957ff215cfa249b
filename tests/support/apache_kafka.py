"""Apache Kafka itself, resolved with Maven and run as one KRaft node on loopback."""

import base64
import functools
import os
import shutil
import subprocess
import tempfile
import uuid
from pathlib import Path

from tests.support.waiting import free_port, is_listening, wait_until

SASL_USER, SASL_PASSWORD = "quantband", "kafka-s3cret-pw"
VERSION = "4.1.1"

_QUICK = ("-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC")
_FILES = Path(__file__).parent / "kafka"
_PROPERTIES = """\
process.roles={roles}
node.id={node}
controller.quorum.voters=1@127.0.0.1:{controller}
listeners=PLAINTEXT://127.0.0.1:{port},SASL_PLAINTEXT://127.0.0.1:{sasl},\
SASL_SSL://127.0.0.1:{tls}{controller_listener}
advertised.listeners=PLAINTEXT://127.0.0.1:{port},SASL_PLAINTEXT://127.0.0.1:{sasl},\
SASL_SSL://127.0.0.1:{advertised_tls}
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,SASL_PLAINTEXT:SASL_PLAINTEXT,SASL_SSL:SASL_SSL,\
CONTROLLER:PLAINTEXT
controller.listener.names=CONTROLLER
sasl.enabled.mechanisms=PLAIN
listener.name.sasl_plaintext.plain.sasl.jaas.config=\
org.apache.kafka.common.security.plain.PlainLoginModule required user_{user}="{password}";
listener.name.sasl_ssl.sasl.enabled.mechanisms=SCRAM-SHA-512,OAUTHBEARER
listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config=\
org.apache.kafka.common.security.scram.ScramLoginModule required;
listener.name.sasl_ssl.oauthbearer.sasl.jaas.config=\
org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required;
listener.name.sasl_ssl.oauthbearer.sasl.server.callback.handler.class=Managed$IamTokens
ssl.keystore.type=PKCS12
ssl.keystore.location={fittings}/broker.p12
ssl.keystore.password={password}
authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
super.users=User:ANONYMOUS;User:{user}
create.topic.policy.class.name=Managed$SizeCap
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
def class_path(version=VERSION, project=_FILES):
    """The jars that the `pom.xml` in a folder needs."""
    for tool in ("java", "javac", "keytool", "mvn"):
        if not shutil.which(tool):
            raise NoApacheKafka(f"{tool} is not installed")
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(project / "pom.xml", folder)
        resolve = ["mvn", "-q", "-B", "dependency:build-classpath", "-Dmdep.outputFile=classpath"]
        done = subprocess.run(
            [*resolve, f"-Dkafka.version={version}"], cwd=folder, capture_output=True, text=True, check=False
        )
        if done.returncode:
            raise NoApacheKafka(f"Maven could not resolve Kafka: {done.stdout[-500:]}")
        return (Path(folder) / "classpath").read_text()


def java_command(*classes, version=VERSION):
    """`java` with Kafka on its class path, and any folders of classes."""
    return ("java", "-Xmx768m", *_QUICK, "-cp", os.pathsep.join([class_path(version), *map(str, classes)]))


def run_until_started(command, log, words):
    """Start a server, and return its process once its log has some words, or it has ended."""
    with log.open("w") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output)
    try:
        wait_until(lambda: process.poll() is not None or words in log.read_text(), 180)
    except BaseException:
        process.kill()
        raise
    return process


def send_from_java(bootstrap, topic, messages):
    """Produce (key, bytes) pairs with the Java client."""
    lines = b"".join(key.encode() + b"\t" + value + b"\n" for key, value in messages)
    command = [*java_command(), _FILES / "SendLines.java", bootstrap, topic]
    subprocess.run(command, input=lines, check=True, capture_output=True, timeout=120)


def _new_cluster_id():
    """It must not begin with a dash, which would read as a flag."""
    return "Q" + base64.urlsafe_b64encode(uuid.uuid4().bytes).decode()[1:22]


def _run_java(*command):
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise NoApacheKafka(f"Kafka does not run on this Java; it needs 17: {done.stderr[-500:]}")


def _make_fittings(folder):
    """The plug-ins, and a key with a certificate for 127.0.0.1."""
    quick = [f"-J{flag}" for flag in _QUICK]
    _run_java(
        "javac", *quick, "-proc:none", "-cp", class_path(VERSION), "-d", folder, _FILES / "Managed.java"
    )
    keytool = ["keytool", *quick, "-keystore", folder / "broker.p12", "-storepass", SASL_PASSWORD]
    _run_java(*keytool, "-genkeypair", "-keyalg", "EC", "-dname", "CN=broker", "-ext", "SAN=ip:127.0.0.1")
    _run_java(*keytool, "-exportcert", "-rfc", "-file", folder / "broker.pem")
    return folder


class ApacheKafka:
    """Keeps its ports and data across restarts.

    It also listens for SASL PLAIN, and over TLS for SCRAM and MSK's tokens, whose users need ACLs.
    With `joining`, it is broker 2 of that node's cluster. `advertised_tls` is a port that it gives out in
    place of `tls_port`.
    """

    def __init__(self, folder, joining=None, advertised_tls=None):
        self._folder, self._port, sasl, self.tls_port = folder, free_port(), free_port(), free_port()
        self.bootstrap, self.sasl_bootstrap = f"127.0.0.1:{self._port}", f"127.0.0.1:{sasl}"
        self.tls_bootstrap = f"127.0.0.1:{self.tls_port}"
        self._properties = folder / "server.properties"
        self.controller = joining.controller if joining else free_port()
        self.cluster_id = joining.cluster_id if joining else _new_cluster_id()
        self.fittings = joining.fittings if joining else _make_fittings(folder / "fittings")
        self.certificate = self.fittings / "broker.pem"
        node = {
            "roles": "broker" if joining else "broker,controller",
            "node": 2 if joining else 1,
            "port": self._port,
            "sasl": sasl,
            "tls": self.tls_port,
            "advertised_tls": advertised_tls or self.tls_port,
            "fittings": self.fittings,
            "controller": self.controller,
            "controller_listener": "" if joining else f",CONTROLLER://127.0.0.1:{self.controller}",
        }
        self._properties.write_text(
            _PROPERTIES.format(folder=folder, user=SASL_USER, password=SASL_PASSWORD, **node)
        )
        self._java = java_command(self.fittings)
        _run_java(
            *self._java, "kafka.tools.StorageTool", "format", "-t", self.cluster_id, "-c", self._properties
        )
        self.process = None

    def start(self):
        log, command = self._folder / "kafka.log", [*self._java, "kafka.Kafka", self._properties]
        self.process = run_until_started(command, log, "Kafka Server started")
        assert is_listening(self._port), log.read_text()[-3000:]
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()
