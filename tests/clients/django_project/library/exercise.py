"""Stores and queries the models, and fails on a wrong answer. Run by `django-admin shell`."""

from datetime import date, timedelta
from decimal import Decimal

import pytest
from django.db import IntegrityError, transaction
from django.db.models import Count, Exists, F, OuterRef, Q, Subquery, Sum, Window
from django.db.models.functions import Rank, TruncYear

from library.models import Author, Book, Shelf


def store() -> None:
    ann, bob = Author.objects.bulk_create(
        [Author(name="Ann", born=date(1950, 5, 17)), Author(name="Bob")]
    )
    odes = ann.books.create(
        title="Odes",
        price=5,
        details={"pages": 90, "tags": ["old"]},
        reading_time=timedelta(hours=2),
        cover=b"\x00\xff",
        ordered_from="10.0.0.1",
    )
    ann.books.create(title="Emma", price=Decimal("7.50"))
    odes.shelves.add(Shelf.objects.create(label="poetry"))
    with transaction.atomic():
        with pytest.raises(IntegrityError), transaction.atomic():
            ann.books.create(title="ODES", price=1)
        Author.objects.update_or_create(name=bob.name, defaults={"email": "bob@example.com"})
    with pytest.raises(IntegrityError), transaction.atomic():
        Book.objects.create(author_id=999, title="Orphan", price=1)


def query() -> None:
    books, authors = Book.objects.order_by("title"), Author.objects.order_by("name")
    odes = books.select_related("author").get(shelves__label="poetry")
    assert (odes.author.name, odes.reading_time.seconds, odes.cover) == ("Ann", 7200, b"\x00\xff")
    assert books.get(details__pages__lt=100, details__contains={"tags": ["old"]}) == odes
    assert books.filter(Q(title__istartswith="o") | Q(title__regex="^E")).count() == 2
    totals = authors.annotate(n=Count("books"), total=Sum("books__price"))
    assert list(totals.values_list("n", "total")) == [(2, Decimal("12.50")), (0, None)]
    theirs = books.filter(author=OuterRef("pk"))
    first = authors.filter(Exists(theirs)).annotate(first=Subquery(theirs.values("title")[:1]))
    assert first.get().first == "Emma"
    assert [book.rank for book in books.annotate(rank=Window(Rank(), order_by="price"))] == [2, 1]
    born = authors.filter(born__month=5).annotate(year=TruncYear("born"))
    assert born.get().year == date(1950, 1, 1)


def change() -> None:
    assert Book.objects.filter(author__name="Ann").update(copies=F("copies") + 1) == 2
    assert Book.objects.aggregate(total=Sum("copies")) == {"total": 4}
    Author.objects.get(name="Ann").delete()
    assert not Book.objects.exists()


def main() -> None:
    store()
    query()
    change()
    print("ok")
