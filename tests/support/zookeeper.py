"""An Apache Kafka from before KRaft, with its ZooKeeper, on loopback."""

import subprocess

from tests.support.broker import Broker, free_ports, java, tie_to_us


class OldBroker(Broker):
    """A broker of ``version``. It can be upgraded in place, and keeps its data."""

    def __init__(self, version):
        super().__init__()
        self._java, (port,) = java(version), free_ports(1)
        kraft = ("process.", "node.", "controller.", "listener.", "broker.")
        self.settings = {k: v for k, v in self.settings.items() if not k.startswith(kraft)}
        self.settings["listeners"] = f"PLAINTEXT://{self.address}"
        self.settings["zookeeper.connect"] = f"127.0.0.1:{port}"
        properties = self.directory / "zookeeper.properties"
        properties.write_text(
            f"dataDir={self.directory / 'zookeeper'}\nclientPort={port}\n"
            "clientPortAddress=127.0.0.1\nadmin.enableServer=false\n"
        )
        self._zookeeper = subprocess.Popen(
            [*self._java, "org.apache.zookeeper.server.ZooKeeperServerMain", properties],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        self._tie = tie_to_us(self._zookeeper, self.directory)

    def upgrade(self, version):
        self.stop()
        self._java = java(version)
        self.start()

    def close(self):
        for process in (self._tie, self._zookeeper):
            process.kill()
            process.communicate()
        super().close()
