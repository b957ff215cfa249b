"""How the answers that compare two sides tell of their failures."""

from typing import Literal

from pydantic import BaseModel, Field

from quantband.api.schemas import FailuresBody


class FailuresCompared(BaseModel):
    verdict: Literal["more", "no_more", "unsure"] = Field(
        description="Whether the new side's failed share is surely over the old one's and the tolerance."
    )
    suspect: bool = Field(description="Whether it is notably higher, surely or not.")
    old: FailuresBody = Field(description="The baseline, the previous release, or the time before.")
    new: FailuresBody
