"""Values that a caller may not read change, and the caller's replies do not.

Each seed is a role, an index, writes and searches, asked through two bridges that share their mirrors.
For a long run: SPSEARCH_TEST_SEEDS=500 pytest -s tests/secured/test_noninterference.py
"""

import json
import os
from collections import Counter
from itertools import cycle

import pytest

import spsearch
from tests.bridge.ranking.mirrored.support import catch_up, plan_of
from tests.bridge.support import Client, ranked, warnings_of
from tests.secured.office import Office
from tests.secured.roles import grant
from tests.secured.scenarios import LEARNED, SECRETS, TEXT_FIELDS, Scenario

SEEDS = int(os.environ.get("SPSEARCH_TEST_SEEDS", 6))
# Seeds that run side by side, so that they wait for the mirrors together. Odd seeds get the odd slots.
SLOTS = min(SEEDS, 8)
_PATIENCE = 300


class Slot:
    """An alias that the bridges mirror, and a user. Each seed gives them a new index and a new role."""

    def __init__(self, office, number):
        self.office, self.user, self.alias = office, f"slot{number}", f"{office.name}-slot{number}-alias"
        self.scenario = self.index = self.caller = None

    def begin(self, scenario):
        office, former = self.office, self.index
        self.scenario, self.index = scenario, f"{office.name}-seed{scenario.seed}"
        self.caller = office.caller(self.user)
        office.make(self.index, scenario.fields, scenario.shards)
        self.write(scenario.first_writes())
        actions = [{"add": {"index": self.index, "alias": self.alias}}]
        office.rest(
            "POST", "_aliases", {"actions": actions + [{"remove_index": {"index": former}}] * bool(former)}
        )

    def write(self, lines):
        assert not lines or not self.office.rest("POST", f"{self.index}/_bulk?refresh=true", lines)["errors"]

    def ask(self, bridge, body, measure="sp"):
        """No reply may name a hidden document or quote a secret, unless the request itself did."""
        response = bridge.post(self.alias, body, f"?ranking={measure}", **self.caller)
        said, asked = response.data.decode() + warnings_of(response), json.dumps(body)
        hidden = [form for id in self.scenario.hidden_ids if id not in asked for form in _forms(id)]
        leaked = [word for word in hidden + SECRETS if word in said and word not in asked]
        assert not leaked, f"{self.scenario}: {asked} got {said}"
        return response

    def finds_no_secret(self, bridges):
        for bridge in bridges:
            response = self.ask(bridge, self.scenario.for_secrets)
            hits = response.json()["hits"]
            assert (hits["total"]["value"], hits["hits"]) == (0, []), f"{self.scenario}: found by a secret"

    def replies(self, bridges):
        """Return what the caller learns from each search. The bridges take turns."""
        self.finds_no_secret(bridges)
        scenario, found = self.scenario, []
        for bridge, (body, measure) in zip(cycle(bridges), scenario.searches):
            response = self.ask(bridge, body, measure)
            wanted = "mirror" if scenario.is_ranked(measure) else "builtin"
            assert plan_of(response) == wanted, f"{scenario}: {measure} {warnings_of(response)}"
            if wanted == "builtin":
                direct = Client(self.office.anonymous).search(self.alias, body, **self.caller)
                assert response.json()["hits"]["total"] == direct["hits"]["total"], f"{scenario}: {body}"
            found.append(_learnt(response, body, scenario.keeps_statistics))
        return found

    def options(self, folder):
        """Return the bridges' options for the alias, and make the folder that it needs."""
        if not self.scenario.is_learned:
            return ["--mirror", self.alias]
        target = f"{self.office.rest.url}/{self.alias}"
        with spsearch.mirror(target, folder / self.user, TEXT_FIELDS) as mirror:
            mirror.engine.set_measure("learned", LEARNED)
        return ["--mirror-folder", folder / self.user]


def _forms(id):
    """An explanation spells an id as its bytes, after one that marks it as text."""
    return id, f"[ff {id.encode().hex(' ')}]"


def _learnt(response, body, with_scores):
    """Return all of a reply but the order of ties, which follows the order of writing."""
    reply, hits = response.json(), ranked(response.json())
    learnt = {"warnings": warnings_of(response)}
    if plan_of(response) == "builtin":  # Its terms and scores depend on each shard's term statistics.
        return learnt
    learnt |= {"total": reply["hits"]["total"], "aggregations": reply.get("aggregations")}
    if with_scores and "sort" not in body:
        learnt["scores"] = [pytest.approx(score, rel=1e-5) for _, score in hits]
        if len(hits) < learnt["total"]["value"]:  # A tie may reach over either end of the page.
            ends = [hits[-1][1], *[hits[0][1]] * bool(body.get("from"))] if hits else []
            hits = [(id, score) for id, score in hits if score not in map(pytest.approx, ends)]
        return learnt | {"hits": {id: pytest.approx(score, rel=1e-5) for id, score in hits}}
    return learnt | {"hits": sorted(id for id, _ in hits)}


def wait_for_mirrors(bridges, slots):
    catch_up(bridges, [slot.alias for slot in slots], _PATIENCE)


def run_batch(office, bridges, slots):
    office.set_roles({each.user: grant(each.index, "read", **each.scenario.rules) for each in slots})
    wait_for_mirrors(bridges, slots)
    for slot in slots:
        slot.finds_no_secret(bridges)  # What the bridges learn of the caller now is about to be out of date.
        slot.write(slot.scenario.later_writes())
        slot.finds_no_secret(bridges)
    wait_for_mirrors(bridges, slots)
    before = [slot.replies(bridges) for slot in slots]
    for slot in slots:
        slot.write(slot.scenario.unreadable_writes())
    wait_for_mirrors(bridges, slots)
    for slot, replies in zip(slots, before, strict=True):
        assert slot.replies(bridges[::-1]) == replies, f"{slot.scenario}: {slot.scenario.searches}"
    return [reply for replies in before for reply in replies]


def test_replies_do_not_depend_on_what_the_caller_may_not_read(secured_url, tmp_path):
    seen = Counter()
    with Office(secured_url) as office:
        slots = [Slot(office, number) for number in range(SLOTS)]
        office.add_users({slot.user: grant(slot.alias, "read") for slot in slots})
        bridges = []
        for start in range(0, SEEDS, SLOTS):
            batch = slots[: SEEDS - start]
            for number, slot in enumerate(batch):
                slot.begin(Scenario(start + number))
            if not bridges:
                options = [part for slot in slots for part in slot.options(tmp_path)]
                bridges = [office.serve(*options, "--data", tmp_path / "data") for _ in range(2)]
            for reply in run_batch(office, bridges, batch):
                seen[
                    "ranked, with hits" if reply.get("hits") else "ranked" if "hits" in reply else "built-in"
                ] += 1
            print(f"{start + len(batch)} seeds: {dict(seen)}", flush=True)
    assert seen["ranked, with hits"] and seen["built-in"]
