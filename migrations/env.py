"""Alembic's entry point. It runs on the connection that `storage.schema.migrate` passes in."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], render_as_batch=True)
context.run_migrations()
