import json
import re
from pathlib import Path

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition

from processor.cli import main
from processor.config import VARIABLE, Config, load_config
from topics import TopicsError
from topics.connection import Connection
from topics.layout import TopicSpec, ensure_topics

BINDING = '[[bindings]]\ntopic = "t"\nu = "a"\nv = "b"\n'
MANUAL = Path(__file__).resolve().parents[2] / "docs" / "sources.md"


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "edgesketch.toml").write_text(text)
        return str(tmp_path / "edgesketch.toml")

    return write


def test_the_flag_beats_the_environment_and_neither_is_needed(write, monkeypatch):
    monkeypatch.delenv(VARIABLE, raising=False)
    assert load_config(None) == Config()
    path = write('\ufeff[kafka]\nprefix = "p"\n[worker]\nshards = 2\n[graphs.g]\nvertices = 5')
    monkeypatch.setenv(VARIABLE, path)
    assert load_config(None) == Config({"prefix": "p"}, {"shards": 2}, {"g": {"vertices": 5}})
    with pytest.raises(TopicsError, match="absent: No such file"):
        load_config("absent")


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("a = ", "not valid TOML"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ("[graph.g]", "no section 'graph'"),
        ("kafka = 1", "kafka must be a table"),
        ("[graphs.g]\nvertexes = 1", "graph 'g': a graph has no 'vertexes'"),
        ("[graphs.g.sketches.conectivity]", "no sketch 'conectivity'"),
        ("[bindings]", "double brackets"),
        ('[[bindings]]\nu = "a"\nv = "b"', "binding 1: .*`topic`"),
        ('[[bindings]]\ntopic = "t"', "u and v must name"),
        (BINDING + "weight = 'w'", "no setting 'weight'"),
        (BINDING + "format = 'xml'", "format"),
        (BINDING + "w = 'a..b'", "w must be a path"),
        (BINDING + "w = 'a.b'", "both a value and a map"),
        (BINDING + "w = 'a\"b'", "quotes"),
        (BINDING + "delete = 'x'", "delete needs op"),
        (BINDING + "op = 'o'\ndelete = 'insert'", "means insert and delete"),
        (BINDING + "op = 'o'\nformat = 'debezium'", "its own op"),
        (BINDING + "keyed = true", 'needs edges = "set"'),
        (BINDING + "key_separator = ':'", "needs keyed"),
        (BINDING + "schema_registry = 'file:///x'", "http://"),
        (BINDING + "schema_registry = 'http://me:secret@127.0.0.1'", "may not hold a password"),
        (BINDING * 2, "binding 2: it repeats"),
    ],
)
def test_a_mistake_is_named_in_one_line(write, text, complaint):
    with pytest.raises(TopicsError, match=f"edgesketch.toml: .*{complaint}") as caught:
        load_config(write(text))
    assert str(caught.value).isprintable()
    assert "secret" not in str(caught.value)


def test_every_example_in_the_manual_loads(write):
    examples = re.findall(r"```toml\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    assert len(examples) >= 3
    for example in examples:
        assert load_config(write(example)).decoders()


def test_check_shows_the_latest_messages_and_changes_nothing(write, brokers, prefix, capsys):
    admin, topic = Connection(brokers).admin(), f"{prefix}-logins"
    ensure_topics(admin, [TopicSpec(topic, 2)])
    producer = Producer({"bootstrap.servers": brokers, "transactional.id": prefix})
    producer.init_transactions(30)
    values = [b'{"a": 0, "b": 0}', b'{"a": "\\u001b[2J", "b": 2}', b"\x1b[2J"]
    for batch, end in ((values, "commit"), ([b'{"a": 8, "b": 9}'] * 5, "abort")):
        producer.begin_transaction()
        for value in batch:
            producer.produce(topic, value, partition=1)
        producer.flush(30)
        getattr(producer, f"{end}_transaction")(30)
    text = f'[kafka]\nbrokers = "{brokers}"\nprefix = "{prefix}"\n'
    text += "".join(BINDING.replace('"t"', f'"{name}"') for name in (topic, f"{prefix}-absent"))
    command = ["check", "--config", write(text), "--messages", "2"]

    assert main([*command, "--json"]) == 1
    found, absent = map(json.loads, capsys.readouterr().out.splitlines())
    assert [(m["offset"], m["updates"], len(m["refused"])) for m in found["messages"]] == [
        (1, [{"graph": "default", "op": "insert", "u": "\x1b[2J", "v": "2", "w": 1}], 0),
        (2, [], 1),
    ]
    assert "no such topic" in absent["error"]
    assert main(command) == 1
    shown = capsys.readouterr().out
    assert "2 read, 1 refused" in shown
    assert "\x1b" not in shown

    assert [name for name in admin.list_topics(timeout=10).topics if prefix in name] == [topic]
    consumer = Consumer({"bootstrap.servers": brokers, "group.id": f"{prefix}.check"})
    assert consumer.committed([TopicPartition(topic, 1)], 30)[0].offset < 0
    consumer.close()

    producer.begin_transaction()
    producer.produce(topic, values[0], partition=0)
    producer.commit_transaction(30)
    sound = write(BINDING.replace('"t"', f'"{topic}"'))
    assert main(["check", "--config", sound, "--brokers", brokers, "--messages", "1"]) == 0


def test_check_shows_the_removal_of_a_vertex(write, brokers, prefix, capsys):
    ensure_topics(Connection(brokers).admin(), [TopicSpec(prefix, 1)])
    producer = Producer({"bootstrap.servers": brokers})
    producer.produce(prefix, b'{"a": 7, "what": "closed"}')
    producer.flush(30)
    text = '[graphs.s]\nedges = "set"\n' + BINDING.replace('"t"', f'"{prefix}"')
    text += 'graph = "s"\nop = "what"\nremove = "closed"\n'
    assert main(["check", "--config", write(text), "--brokers", brokers]) == 0
    assert "    s: remove 7\n" in capsys.readouterr().out


def test_check_warns_of_compaction_and_of_lost_order(write, brokers, prefix, capsys):
    compact = {"cleanup.policy": "compact,delete", "min.compaction.lag.ms": "10800000"}
    debezium, into_set = 'format = "debezium"\n', 'graph = "s"\n'
    cases = {
        "plain": (2, {}, "", []),
        "rows": (1, compact, debezium, ["min.compaction.lag.ms=10800000 (3 hours) is the longest"]),
        "eager": (1, {"cleanup.policy": "compact"}, "", ["lag.ms=0 (none at all)"]),
        "keyed": (2, compact, into_set + "keyed = true\n", ["retention.ms=86400000 (24 hours)"]),
        "scattered": (2, {}, into_set + debezium, ["2 partitions and feeds the set 's'"]),
        "ordered": (1, {}, into_set + debezium, []),
        "counted": (2, {}, debezium, []),
    }
    specs = [TopicSpec(f"{prefix}-{name}", *case[:2]) for name, case in cases.items()]
    ensure_topics(Connection(brokers).admin(), specs)
    text = '[graphs.s]\nedges = "set"\n'
    text += "".join(BINDING.replace('"t"', f'"{prefix}-{n}"') + c[2] for n, c in cases.items())
    command = ["check", "--config", write(text), "--brokers", brokers]

    assert main([*command, "--json"]) == 0
    reports = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    for report, (*_, expected) in zip(reports, cases.values(), strict=True):
        for warning, words in zip(report["warnings"], expected, strict=True):
            assert words in warning
    assert main(command) == 0
    shown = re.findall(r"(?m)^  warning: (.*)", capsys.readouterr().out)
    assert shown == [warning for report in reports for warning in report["warnings"]]


def test_rows_are_refused_for_a_graph_that_cannot_replace_edges(tmp_path):
    (path := tmp_path / "a.toml").write_text(
        '[graphs.g.sketches.certificate]\n[[bindings]]\ntopic="t"\ngraph="g"\nu="a"\nv="b"\nrows=true'
    )
    with pytest.raises(TopicsError, match="certificate takes inserts only"):
        load_config(str(path))
