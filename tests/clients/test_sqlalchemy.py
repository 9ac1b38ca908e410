"""SQLAlchemy creates, queries and reflects a set of models."""

import enum
import uuid
from datetime import datetime
from decimal import Decimal
from typing import Any

import pytest
import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY, JSONB, insert
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, joinedload, mapped_column, relationship

from servers import Database


class Genre(enum.Enum):
    novel = 1
    poetry = 2


class Model(DeclarativeBase):
    pass


class Author(Model):
    __tablename__ = "author"
    __table_args__ = ({"comment": "People who write"},)

    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(sa.String(50), unique=True, comment="As printed")
    token: Mapped[uuid.UUID] = mapped_column(server_default=sa.func.gen_random_uuid())
    joined: Mapped[datetime] = mapped_column(sa.DateTime(True), server_default=sa.func.now())
    books: Mapped[list["Book"]] = relationship(order_by="Book.title", passive_deletes="all")


class Book(Model):
    __tablename__ = "book"
    __table_args__ = (
        sa.CheckConstraint("price >= 0", name="not_negative"),
        sa.Index("by_title", sa.text("lower(title)"), postgresql_where=sa.text("price > 0")),
    )

    id: Mapped[int] = mapped_column(sa.BigInteger, sa.Identity(start=10), primary_key=True)
    author_id: Mapped[int] = mapped_column(sa.ForeignKey(Author.id, ondelete="CASCADE"), index=True)
    title: Mapped[str] = mapped_column(sa.Text)
    genre: Mapped[Genre] = mapped_column(server_default="novel")
    price: Mapped[Decimal] = mapped_column(sa.Numeric(6, 2))
    tags: Mapped[list[str] | None] = mapped_column(ARRAY(sa.Text))
    details: Mapped[dict[str, Any] | None] = mapped_column(JSONB)


def engine_with_models(database: Database) -> sa.Engine:
    engine = sa.create_engine(database.url(scheme="postgresql+psycopg"), poolclass=sa.NullPool)
    Model.metadata.create_all(engine)
    return engine


def test_stores_and_queries_objects(database: Database) -> None:
    with Session(engine_with_models(database)) as session:
        books = [
            Book(title="Odes", genre=Genre.poetry, price=5, tags=["old"], details={"pages": 90}),
            Book(title="Emma", price=Decimal("7.50")),
        ]
        session.add_all([Author(name="Ann", books=books), Author(name="Bob")])
        session.commit()

        query = sa.select(Author).options(joinedload(Author.books)).order_by(Author.name).limit(1)
        ann = session.scalars(query).unique().one()
        assert [book.genre for book in ann.books] == [Genre.novel, Genre.poetry]
        totals = sa.select(Author.name, sa.func.sum(Book.price)).outerjoin(Book).group_by(Author.id)
        assert {*session.execute(totals)} == {("Ann", Decimal("12.50")), ("Bob", None)}
        short = Book.details["pages"].as_integer() < 100
        assert session.scalar(sa.select(Book.title).where(short, Book.tags.contains(["old"])))

        with pytest.raises(sa.exc.IntegrityError), session.begin_nested():
            session.add(Author(name="Ann"))
        upsert = insert(Author).values(name="Bob")
        session.execute(upsert.on_conflict_do_update(index_elements=["name"], set_={"name": "Rob"}))
        session.delete(ann)
        session.commit()
        assert session.scalars(sa.select(Author.name)).all() == ["Rob"]
        assert session.scalar(sa.select(sa.func.count(Book.id))) == 0


def reflection(engine: sa.Engine) -> list[str]:
    inspector: Any = sa.inspect(engine)
    found = [inspector.get_enums(), inspector.get_schema_names()]
    found += [sorted(inspector.get_sequence_names()), sorted(inspector.get_view_names())]
    aspects = ["columns", "pk_constraint", "foreign_keys", "indexes"]
    aspects += ["unique_constraints", "check_constraints", "table_comment"]
    for aspect in aspects:
        found += sorted(getattr(inspector, f"get_multi_{aspect}")().items())
    return [repr(item) for item in found]


def test_reflects_its_models_as_on_postgresql(database: Database, postgres_15: Database) -> None:
    reference = engine_with_models(postgres_15.new_sibling())
    assert reflection(engine_with_models(database)) == reflection(reference)


def test_reflects_an_existing_schema_as_on_postgresql(
    shop: Database, reference_shops: dict[int, Database]
) -> None:
    ours, theirs = (
        reflection(sa.create_engine(url, poolclass=sa.NullPool))
        for url in (each.url(scheme="postgresql+psycopg") for each in (shop, reference_shops[15]))
    )
    assert ours == theirs


def test_drops_its_models(database: Database) -> None:
    engine = engine_with_models(database)
    Model.metadata.drop_all(engine)
    assert sa.inspect(engine).get_table_names() == []
