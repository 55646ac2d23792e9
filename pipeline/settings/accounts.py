"""The `accounts` section: where the attributes of accounts come from."""

from typing import Self

from pydantic import Field
from pydantic import model_validator as validates_model

from pipeline.settings.schemas import SchemaSettings
from pipeline.settings.service import KafkaName
from pipeline.settings.values import FilePath, Names, Section


class AccountsSettings(Section):
    """Where the attributes of accounts come from."""

    file: FilePath | None = None
    """A table with one row for each account. The path is relative to the configuration file."""
    key: Names = ("id",)
    """The column that holds the account's id. Several are joined by ":"."""
    columns: Names | None = None
    """Names for the columns of a file that has no header row."""
    topic: KafkaName | None = None
    """A compacted topic. In the service, each record replaces its account's attributes."""
    value_schema: SchemaSettings | None = Field(default=None, alias="schema")

    @validates_model(mode="after")
    def _has_a_source(self) -> Self:
        if not (self.file or self.topic):
            raise ValueError("needs a file or a topic")
        return self
