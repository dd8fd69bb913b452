"""ChangeOS: one network that finds buildings at the earlier date and grades them at the later."""

from __future__ import annotations

import torch
from torch import Tensor, nn

from .encoders import Bottleneck, ResNet
from .layers import Fpn, Merge, unit

_CLASSES = 5

Stages = tuple[Tensor, ...]


class ChangeOs(nn.Module):
    """The dates share an encoder, but each task has a pyramid and a decoder of `width` channels.

    As published, the damage pyramid gets the later date alone, so the `object_feature` from the
    other decoder is the only link between the dates. With `both_dates` it gets the earlier one too.
    """

    stride = 4

    def __init__(
        self,
        bands: int,
        encoder: str,
        *,
        width: int,
        stages: int,
        object_feature: bool = True,
        both_dates: bool = False,
    ) -> None:
        super().__init__()
        self.bands, self.object_feature, self.both_dates = bands, object_feature, both_dates
        self.halo_px = 4 * 2**stages
        self.encoder = ResNet(bands, encoder, stages)
        channels = self.encoder.channels
        self.place_context = Fpn(channels, width)
        self.damage_context = Fpn([(1 + both_dates) * count for count in channels], width)
        self.place_merge, self.damage_merge = Merge(stages, width), Merge(stages, width)
        self.fuse = unit((1 + object_feature) * width, width, size=1)
        self.place_block, self.damage_block = Bottleneck(width, width), Bottleneck(width, width)
        self.place_head, self.damage_head = nn.Conv2d(width, 1, 1), nn.Conv2d(width, _CLASSES, 1)
        # Starting from the usual odds spares a short training the steps that would find them.
        self.place_head.bias = nn.Parameter(torch.tensor([-1.0]))
        self.damage_head.bias = nn.Parameter(torch.tensor([2.5, 0.5, 0.0, 0.0, 0.0]))

    def forward(self, image: Tensor) -> tuple[Tensor, Tensor]:
        """The logits of no building and the four levels, and the logit of a building."""
        before, after = self.encode(image)
        objects, place = self.locate(before)
        return self.grade(before, after, objects), place

    def encode(self, image: Tensor) -> tuple[Stages, Stages]:
        dates = image[:, : self.bands], image[:, self.bands :]
        if self.training:
            # In one batch, the dates share batch norm's statistics, as they will afterwards.
            stages = self.encoder(torch.cat(dates))
            before, after = zip(*(stage.chunk(2) for stage in stages), strict=True)
        else:
            before, after = map(self.encoder, dates)
        return before, after

    def locate(self, before: Stages) -> tuple[Tensor, Tensor]:
        """The object feature, and the logit of a building."""
        objects = self.place_merge(self.place_context(before))
        return objects, self.place_head(self.place_block(objects))

    def grade(self, before: Stages, after: Stages, objects: Tensor) -> Tensor:
        """The logits of no building and the four levels."""
        if self.both_dates:
            after = tuple(torch.cat(pair, 1) for pair in zip(before, after, strict=True))
        damage = self.damage_merge(self.damage_context(after))
        damage = self.fuse(torch.cat([damage, objects], 1) if self.object_feature else damage)
        logits: Tensor = self.damage_head(self.damage_block(damage))
        return logits
