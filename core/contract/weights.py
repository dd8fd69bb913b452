"""The ImageNet weights that a training starts from."""

from __future__ import annotations

import os
from dataclasses import dataclass

from .downloads import PinnedFile

# The plugin sets this, and then answers each `Wanted` event with a line: empty, or what went wrong.
PARENT_DOWNLOADS = "CARTODIFF_PARENT_DOWNLOADS"
DOWNLOADING = "Downloading ImageNet weights"


@dataclass(frozen=True)
class PretrainedWeights:
    repository: str
    revision: str
    sha256: str
    size_bytes: int

    @property
    def url(self) -> str:
        hub = os.environ.get("HF_ENDPOINT", "").strip().rstrip("/") or "https://huggingface.co"
        return f"{hub}/{self.repository}/resolve/{self.revision}/model.safetensors"

    @property
    def file_name(self) -> str:
        return self.repository.partition("/")[2] + ".safetensors"

    @property
    def download(self) -> PinnedFile:
        return PinnedFile(self.file_name, self.url, self.sha256, self.size_bytes)


RESNET18 = PretrainedWeights(
    "timm/resnet18.a1_in1k",
    "491b427b45c94c7fb0e78b5474cc919aff584bbf",  # pragma: allowlist secret
    "80c49dee3da4822c009c5a7fe591e9223c5a2cfcf95a4067ca4dfb5a7b89c612",  # pragma: allowlist secret
    46_807_446,
)
RESNET50 = PretrainedWeights(
    "timm/resnet50.a1_in1k",
    "767268603ca0cb0bfe326fa87277f19c419566ef",  # pragma: allowlist secret
    "773525d5821de224f8f30c33377b7a795d7863e08522698200d3217d3f2a41bb",  # pragma: allowlist secret
    102_469_840,
)


def all_weights() -> list[PinnedFile]:
    return [RESNET18.download, RESNET50.download]
