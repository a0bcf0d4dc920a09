"""Indices, users and bridges on the secured node, all of which go when the office closes."""

import json
import uuid
from contextlib import ExitStack

from urllib3 import Retry, request
from urllib3.util import make_headers, parse_url

from tests.bridge.support import serve
from tests.secured.roles import grant, least
from tests.support.rest import Rest

PASSWORD = f"Pw-{uuid.uuid4().hex}"
_FOR_CALLERS = ["indices:data/read/mget", "indices:data/read/mtv"]  # As docs/bridge-mirrors.md says.


class Office(ExitStack):
    """Every index whose name starts with `name` is its own. The user `mirror` may mirror them all."""

    def __init__(self, secured_url):
        super().__init__()
        self.name, self.rest = f"t{uuid.uuid4().hex[:12]}", Rest(secured_url)
        self.anonymous = parse_url(secured_url)._replace(auth=None).url
        self.mirror_login = {"SPSEARCH_USER": f"{self.name}-mirror", "SPSEARCH_PASSWORD": PASSWORD}
        self.callback(lambda: [self.rest.drop(index) for index in self.rest("GET", f"{self.name}*")])

    def make(self, index, fields, shards, documents=None, **settings):
        settings |= {"number_of_shards": shards, "number_of_replicas": 0}
        self.rest("PUT", index, {"mappings": {"properties": fields}, "settings": settings})
        if documents:
            self.rest.load(index, documents)

    def add_users(self, grants):
        """Call it once. Users are made in one step, since each change makes the security plugin reload."""
        grants = grants | {"mirror": grant(f"{self.name}*", *least("mirror")[0])}
        users = {
            user: {"password": PASSWORD, "opendistro_security_roles": [f"{self.name}-{user}"]}
            for user in grants
        }
        self.set_roles(grants)
        self.callback(self._patch, "roles", "remove", dict.fromkeys(grants))
        self._patch("internalusers", "add", users)
        self.callback(self._patch, "internalusers", "remove", dict.fromkeys(users))

    def set_roles(self, grants):
        roles = {
            user: {
                "cluster_permissions": least(user)[1] if user == "mirror" else _FOR_CALLERS,
                "index_permissions": each if isinstance(each, list) else [each],
            }
            for user, each in grants.items()
        }
        self._patch("roles", "add", roles)

    def serve(self, *options, through=None):
        bridge = self.enter_context(
            serve(through.url if through else self.anonymous, *options, env=self.mirror_login)
        )
        self.callback(_check_log, bridge)
        return bridge

    def caller(self, user):
        """The options of a request, as from a session of which the bridge has learnt nothing yet."""
        login = make_headers(basic_auth=f"{self.name}-{user}:{PASSWORD}")
        return {"headers": login | {"x-session": uuid.uuid4().hex}}

    def _patch(self, kind, op, values):
        steps = [{"op": op, "path": f"/{self.name}-{user}", "value": value} for user, value in values.items()]
        path, body = f"{self.anonymous}/_plugins/_security/api/{kind}", json.dumps(steps)
        headers = make_headers(basic_auth=parse_url(self.rest.url).auth) | {
            "content-type": "application/json"
        }
        # Another user of the node may be changing the same list.
        retries = Retry(5, allowed_methods=None, status_forcelist=[409])
        response = request("PATCH", path, body=body, headers=headers, retries=retries, timeout=120)
        assert response.status == 200, response.data


def _check_log(bridge):
    assert PASSWORD not in bridge.log
