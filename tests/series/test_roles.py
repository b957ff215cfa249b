import pytest

from quantband.series.roles import Roles
from quantband.series.selector import Selector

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


FAILED = (
    'status="500" status="5xx" code="503" http.response.status_code="502" grpc_code="14" '
    'grpc_code="Unavailable" '
    'grpc_code="DEADLINE_EXCEEDED" rpc.grpc.status_code="13" error.type="java.net.SocketTimeoutException" '
    'error="true" status="error" outcome="SERVER_ERROR" success="false" status_code="STATUS_CODE_ERROR" '
    'response_code="0" failed="1" status="200",error.type="timeout"'
)
SUCCEEDED = (
    'status="200" status="404" code="429" grpc_code="OK" grpc_code="NotFound" grpc_code="5" '
    'rpc.grpc.status_code="0" '
    'error.type="" error.type="404" error="false" outcome="CLIENT_ERROR" success="true" code="0" '
    'status_code="STATUS_CODE_UNSET" exception="NotFoundException",status="404"'
)


def test_what_failed_goes_by_the_outcome_labels_unless_selectors_say():
    for labels, failed in ((FAILED, True), (SUCCEEDED, False), ('route="500"', None)):
        found = {own: Roles().has_failed(f"a{{{own}}}") for own in labels.split()}
        assert found == dict.fromkeys(labels.split(), failed)
    roles = Roles(failed=(Selector.parse('{status=~"5..|429"}'),))
    assert [roles.has_failed(f'a{{status="{code}"}}') for code in (429, 500, 404)] == [True, True, False]
