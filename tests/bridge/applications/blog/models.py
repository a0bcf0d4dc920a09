from django.db import models


class Post(models.Model):
    body = models.TextField()
    topic = models.CharField(max_length=20)
