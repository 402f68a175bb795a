"""An ordinary Faust app that joins its own events to a feed's labels topic.

It reads payments, and writes each again with its account's cluster.
Nothing here imports edgesketch.

    edgesketch create accounts --feed
    python examples/enrich_payments.py worker --without-web
"""

import os

import faust

BROKERS = os.environ.get("EDGESKETCH_BROKERS", "127.0.0.1:9092")
PREFIX = os.environ.get("EDGESKETCH_PREFIX", "edgesketch")

app = faust.App(
    f"{PREFIX}-payments",
    broker=[f"kafka://{address}" for address in BROKERS.split(",")],
    # Without this Faust also reads the steps that a failed publisher did not commit.
    processing_guarantee="exactly_once",
    topic_partitions=4,
    web_enabled=False,
)

# Both are keyed by account and partitioned alike, so one worker sees an account's labels and
# payments. Java's clients and Faust choose the same partition as the feed does.
labels = app.topic(f"{PREFIX}.labels.accounts", key_type=str, allow_empty=True)
payments = app.topic(f"{PREFIX}.payments", key_type=str)
enriched = app.topic(f"{PREFIX}.payments-by-cluster", key_type=str)
clusters = app.Table("clusters", key_type=str)


@app.agent(labels)
async def keep_labels(stream):
    async for account, label in stream.items():
        if label is None:  # a tombstone: the vertex has ended, or the graph was dropped
            clusters.pop(account, None)
        else:
            clusters[account] = label["component"]


@app.agent(payments)
async def enrich(stream):
    async for account, payment in stream.items():
        await enriched.send(key=account, value={**payment, "cluster": clusters.get(account)})


if __name__ == "__main__":
    app.main()
