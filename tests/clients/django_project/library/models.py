"""An ordinary set of models."""

import uuid

from django.db import models
from django.db.models.functions import Lower, Now


class Author(models.Model):
    name = models.CharField(max_length=50, unique=True, db_comment="As printed")
    email = models.EmailField(db_index=True, blank=True)
    born = models.DateField(null=True)
    joined = models.DateTimeField(db_default=Now())


class Shelf(models.Model):
    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    label = models.SlugField()


class Book(models.Model):
    author = models.ForeignKey(Author, models.CASCADE, related_name="books")
    shelves = models.ManyToManyField(Shelf)
    title = models.TextField()
    price = models.DecimalField(max_digits=6, decimal_places=2)
    copies = models.PositiveIntegerField(default=1)
    reading_time = models.DurationField(null=True)
    details = models.JSONField(default=dict)
    cover = models.BinaryField(null=True)
    ordered_from = models.GenericIPAddressField(null=True)

    class Meta:
        indexes = (models.Index(fields=["-price", "title"], name="dearest_first"),)
        constraints = (
            models.UniqueConstraint(Lower("title"), "author", name="one_title_an_author"),
            models.CheckConstraint(condition=models.Q(price__gte=0), name="not_negative"),
        )
