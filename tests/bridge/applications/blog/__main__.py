"""Takes a URL and an index's name, and posts as JSON on standard input. Prints what the application sees."""

import json
import sys
import time

import django
import urllib3
from django.conf import settings
from django.core.management import call_command
from django.core.paginator import Paginator
from elasticsearch import Elasticsearch
from elasticsearch_dsl import Search
from elasticsearch_dsl.query import MoreLikeThis

URL, NAME = sys.argv[1:]
ENGINE = "haystack.backends.elasticsearch7_backend.Elasticsearch7SearchEngine"
settings.configure(
    INSTALLED_APPS=["haystack", __package__],
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}},
    HAYSTACK_CONNECTIONS={
        "default": {"ENGINE": ENGINE, "URL": URL, "INDEX_NAME": NAME, "SILENTLY_FAIL": False, "TIMEOUT": 60}
    },
)
django.setup()

from haystack.query import SearchQuerySet  # noqa: E402

from .models import Post  # noqa: E402


def wait_for_mirror(post):
    """Wait until the mirror has the post. It then gives the post a score for its own text."""
    like = {"more_like_this": {"fields": ["text"], "like": post.body}}
    body = json.dumps({"query": {"bool": {"must": like, "filter": {"term": {"django_id": post.pk}}}}})
    deadline, headers = time.monotonic() + 120, {"content-type": "application/json"}
    while True:
        response = urllib3.PoolManager().request("POST", f"{URL}/{NAME}/_search", body=body, headers=headers)
        if (
            response.headers.get("spsearch-plan") == "mirror"
            and json.loads(response.data)["hits"]["max_score"]
        ):
            return
        assert time.monotonic() < deadline, response.headers
        time.sleep(0.2)


def related(post, **filters):
    def query():
        return (
            SearchQuerySet().filter(**filters).more_like_this(post)
            if filters
            else SearchQuerySet().more_like_this(post)
        )

    # Haystack takes the offset off a slice's size twice, on any server. So only slices from 0 are whole.
    paginator = Paginator(query(), 20)
    return {
        "count": query().count(),
        "pages": paginator.num_pages,
        "first page": [hit.pk for hit in paginator.page(1)],
        "all": [hit.pk for hit in query()[: paginator.count]],
    }


def by_dsl(post):
    like = MoreLikeThis(fields=["text"], like=[{"_id": f"blog.post.{post.pk}"}])
    search = Search(using=Elasticsearch(URL, timeout=60), index=NAME).query(like)
    page = search[20:30].execute()
    return {
        "count": search.count(),
        "total": page.hits.total.value,
        "page": [hit.django_id for hit in page],
        "scan": [hit.django_id for hit in search.scan()],
    }


def main():
    call_command("migrate", run_syncdb=True, verbosity=0)
    posts = Post.objects.bulk_create(Post(pk=int(id), **post) for id, post in json.load(sys.stdin).items())
    example, seen = posts[7], {}
    call_command("rebuild_index", interactive=False, verbosity=0)
    wait_for_mirror(posts[-1])
    seen |= {"built": related(example), "filtered": related(example, topic="tech"), "dsl": by_dsl(example)}

    Post.objects.filter(pk=seen["built"]["all"][0]).delete()
    copy = Post.objects.create(pk=1000, body=example.body, topic=example.topic)
    call_command("update_index", remove=True, verbosity=0)
    wait_for_mirror(copy)
    seen["updated"] = related(example)

    # A rebuild deletes the index and makes it again.
    Post.objects.filter(pk__gte=50).delete()
    last = Post.objects.create(pk=1001, body="something else", topic="law")
    call_command("rebuild_index", interactive=False, verbosity=0)
    wait_for_mirror(last)
    seen["rebuilt"] = related(example)
    print(json.dumps(seen))


main()
