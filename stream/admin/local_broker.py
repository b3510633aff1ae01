"""Apache Kafka as one KRaft node on loopback, from jars that Maven resolves into the user's cache."""

import base64
import logging
import re
import shutil
import socket
import subprocess
import tempfile
import uuid
from pathlib import Path

from platformdirs import user_cache_path

from processors.errors import StagewireError
from state.embedded.process import ServerProcess, claim_port

log = logging.getLogger(__name__)

KAFKA_VERSION = "4.2.2"
"""4.3.0 to 4.4.0 can lose a transaction's markers as a broker restarts (KAFKA-20734). See docs/guarantee.md."""
_OLDEST_JAVA = 17
_START_TIMEOUT_S = 180
_POM = """<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>stagewire</groupId><artifactId>jars</artifactId><version>1</version>
  <dependencies>
    <dependency><groupId>org.apache.kafka</groupId><artifactId>{artifact}</artifactId><version>{version}</version></dependency>
    <dependency><groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version></dependency>
  </dependencies>
</project>"""


def start_kafka(
    folder: Path, port: int, overrides: dict[str, str] | None = None, cluster: uuid.UUID | None = None
) -> ServerProcess:
    """Start a broker that keeps its log in the folder, and return once it takes connections."""
    java = [find_java(), "-Xmx1g", "-XX:+UseSerialGC", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]
    java += ["-cp", f"{resolve_jars('kafka_2.13')}/*"]
    folder = folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    settings = folder / "server.properties"
    values = _settings(folder / "log", claim_port(port), claim_port()) | (overrides or {})
    # A properties file is Latin-1 with escapes.
    lines = (f"{key}={_escape(value)}\n" for key, value in values.items())
    settings.write_text("".join(lines))

    if not (folder / "log" / "meta.properties").exists():
        name = base64.urlsafe_b64encode((cluster or uuid.uuid4()).bytes).decode().rstrip("=")
        _call([*java, "kafka.tools.StorageTool", "format", f"--cluster-id={name}", "-c", str(settings)], "Kafka")
    server = ServerProcess("Kafka", [*java, "kafka.Kafka", str(settings)], folder / "kafka.log")
    server.wait_until(lambda: _listens(port), _START_TIMEOUT_S)
    return server


def find_java() -> str:
    advice = f"install Java {_OLDEST_JAVA} or later (apt install default-jre-headless, or brew install openjdk)"
    java = shutil.which("java")
    if not java:
        raise StagewireError(f"Kafka needs Java, which is not on the PATH; {advice}")
    banner = subprocess.run([java, "-version"], capture_output=True, text=True).stderr
    version = re.search(r'version "(\d+)', banner)
    if not version or int(version[1]) < _OLDEST_JAVA:
        raise StagewireError(f"Kafka cannot run on {java}; {advice}")
    return java


def resolve_jars(artifact: str) -> Path:
    """The folder that holds one of Apache Kafka's artifacts with all that it needs."""
    jars = user_cache_path("stagewire", ensure_exists=True) / f"{artifact}-{KAFKA_VERSION}"
    if jars.is_dir():
        return jars
    maven = shutil.which("mvn")
    if not maven:
        raise StagewireError(
            "Maven fetches Kafka on first use, and mvn is not on the PATH; "
            "install Maven (apt install maven, or brew install maven)"
        )
    log.info("fetching Apache Kafka %s with Maven, once, into %s", KAFKA_VERSION, jars)
    with tempfile.TemporaryDirectory(dir=jars.parent) as scratch:
        pom, fetched = Path(scratch, "pom.xml"), Path(scratch, "jars")
        pom.write_text(_POM.format(artifact=artifact, version=KAFKA_VERSION))
        goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
        _call([maven, "-B", "-q", "-f", str(pom), goal, f"-DoutputDirectory={fetched}"], "Maven")
        if not jars.is_dir():
            fetched.rename(jars)
    return jars


def _settings(data: Path, port: int, controller_port: int) -> dict[str, str]:
    return {
        "process.roles": "broker,controller",
        "node.id": "1",
        "controller.quorum.voters": f"1@127.0.0.1:{controller_port}",
        "controller.listener.names": "CONTROLLER",
        "listeners": f"PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller_port}",
        "advertised.listeners": f"PLAINTEXT://127.0.0.1:{port}",
        "log.dirs": str(data),
        "auto.create.topics.enable": "false",
        "group.initial.rebalance.delay.ms": "300",  # a worker's processes join within this
        "offsets.topic.num.partitions": "1",
        "offsets.topic.replication.factor": "1",
        "transaction.state.log.num.partitions": "1",
        "transaction.state.log.replication.factor": "1",
        "transaction.state.log.min.isr": "1",
        "transaction.abort.timed.out.transaction.cleanup.interval.ms": "2000",
    }


def _escape(value: str) -> str:
    units = value.encode("utf-16-be").hex()
    plain = value.isascii() and "\\" not in value
    return value if plain else "".join(f"\\u{units[at : at + 4]}" for at in range(0, len(units), 4))


def _listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _call(command: list[str], name: str) -> None:
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if done.returncode:
        raise StagewireError(f"{name} failed:\n{done.stdout[-1500:]}")
