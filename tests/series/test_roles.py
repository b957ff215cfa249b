import pytest

from quantband.series.roles import Roles

CONVENTIONS = {
    "instance": "pod instance host container k8s.pod.name service.instance.id pod_name kubernetes_pod_name "
    "exported_instance hostname host.name podName container_id k8s.node.name task_arn kube_container_name",
    "release": "version revision service.version pod_template_hash pod-template-hash "
    "rollouts_pod_template_hash app.kubernetes.io/version label_app_kubernetes_io_version "
    "image_tag git.commit.sha kube_replica_set",
    "outcome": "status code grpc_code http.response.status_code error.type status_code http.status_code "
    "rpc.grpc.status_code",
    None: "service job route region namespace env api_version http.version task upstream_host country_code "
    "db.instance server.address method k8s.deployment.name network.protocol.version",
}


@pytest.mark.parametrize("role", CONVENTIONS)
def test_the_conventions(role):
    labels = CONVENTIONS[role].split()
    assert {label: Roles().of(label) for label in labels} == dict.fromkeys(labels, role)


def test_given_labels_replace_the_conventions_of_their_role_alone_and_come_first():
    roles = Roles(instance=("shard", "version"))
    assert [roles.of(label) for label in ("shard", "version", "pod", "revision")] == [
        "instance",
        "instance",
        None,
        "release",
    ]
    assert (roles.pool_of('a{pod="1",shard="2"}'), roles.pool_of('a{pod="1"}')) == ('a{pod="1"}', None)
