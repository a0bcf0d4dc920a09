"""The rules that the other tests rely on are really enforced."""

from tests.secured.roles import grant
from tests.support.rest import Rest


def test_a_role_limits_documents_and_fields(secured):
    secured.existing({})
    secured.rest.load(
        secured.name, {team: {"body": "x", "team": team, "pay": "9", "mail": "m"} for team in "ab"}
    )
    reader = secured.user(
        grant(secured.name, "read", documents={"term": {"team": "a"}}, hidden=["pay"], masked=["mail"])
    )
    [hit] = reader.rest("GET", f"{secured.name}/_search")["hits"]["hits"]
    assert hit["_id"] == "a" and set(hit["_source"]) == {"body", "team", "mail"}
    assert hit["_source"]["mail"] != "m"
    assert reader.rest("DELETE", secured.name, ok=(403,))["status"] == 403


def test_the_plugins_sample_users_are_gone(secured):
    users = Rest(secured.url)("GET", "_plugins/_security/api/internalusers")
    assert "admin" in users and "kibanaro" not in users
