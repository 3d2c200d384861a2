"""Makes a schema from SQLAlchemy models, and prints what Alembic's autogenerate would change.

It then changes the models, applies the migration that autogenerate writes, and asks again.
Last it prints the indexes as reflection sees them, which autogenerate compares only by name and columns.
"""
import sys

import sqlalchemy as sa
from alembic.autogenerate import compare_metadata, produce_migrations, render_python_code
from alembic.migration import MigrationContext
from alembic.operations import Operations
from sqlalchemy.dialects import postgresql as pg


def models(revised):
    metadata = sa.MetaData()
    sa.Table(
        "users", metadata,
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("email", sa.String(200 if revised else 100), nullable=False, unique=True),
        sa.Column("name", sa.Text, index=not revised),
        sa.Column("closed", sa.Date, index=revised),
        sa.Index("open_users", "name", "id", unique=True, postgresql_where=sa.text("closed IS NULL")),
    )
    sa.Table(
        "posts", metadata,
        sa.Column("id", sa.BigInteger, primary_key=True),
        sa.Column("user_id", sa.ForeignKey("users.id", ondelete="CASCADE"), index=True),
        sa.Column("slug", sa.Text),
        sa.Column("body", pg.JSONB),
        sa.Index("by_body", "body", postgresql_using="gin"),
        sa.UniqueConstraint("user_id", "slug", name="one_slug"),
        sa.Index("by_slug", "slug", postgresql_ops={"slug": "text_pattern_ops"}, postgresql_include=["id"]),
    )
    return metadata


with sa.create_engine("postgresql:///" + sys.argv[1]).begin() as connection:
    context = MigrationContext.configure(connection, opts={"compare_type": True})
    models(False).create_all(connection)
    connection.execute(sa.text("INSERT INTO users (email, name) VALUES ('a@example.com', 'A')"))
    print("drift:", compare_metadata(context, models(False)))

    migration = render_python_code(produce_migrations(context, models(True)).upgrade_ops)
    print(migration)
    exec("if True:\n    " + migration, {"op": Operations(context), "sa": sa, "postgresql": pg})
    print("drift:", compare_metadata(context, models(True)))

    for table in ("users", "posts"):
        print(sa.inspect(connection).get_indexes(table))
