"""Questions to the brokers."""

import gc

from confluent_kafka import Uuid

from quantband.kafka.cluster import Cluster
from quantband.kafka.config import KafkaConfig


def ids_in_memory():
    gc.collect()
    return sum(type(thing) is Uuid for thing in gc.get_objects())


def test_a_topics_id_is_steady_and_asking_for_it_leaks_nothing(real_kafka, topic):
    cluster, before = Cluster(KafkaConfig(real_kafka.bootstrap)), ids_in_memory()
    (found,) = {cluster.topic(topic) for _ in range(200)}
    assert (found.partitions, found.has_own_id, set(found.leaders)) == (4, True, {0, 1, 2, 3})
    assert found.id != cluster.topic(real_kafka.new_topic()).id
    assert ids_in_memory() == before
