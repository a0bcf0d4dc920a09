from haystack import indexes

from .models import Post


class PostIndex(indexes.SearchIndex, indexes.Indexable):
    text = indexes.CharField(document=True, model_attr="body")
    topic = indexes.CharField(model_attr="topic", faceted=True)

    def get_model(self):
        return Post
