"""The two networks: one reads a window's summary, and one its sequences. They need PyTorch.

They make different mistakes, so their mean raises far fewer false alarms than either.
"""

import torch
from torch import Tensor, nn

from fallwise.algorithms.methods.context.features import POSTURE_SIZE, UP_IS_KNOWN
from fallwise.algorithms.methods.context.pool import PLACES
from fallwise.algorithms.methods.context.sequences import CLOSE_UP, COURSE, SEQUENCES_SIZE, Shape

_SUMMARY_WIDTH = 256
_HEAD_WIDTH = 64
_COURSE_LAYERS = ((16, 5, 2), (32, 5, 2), (32, 3, 2), (32, 3, 2))
_CLOSE_UP_LAYERS = ((32, 7, 4), (32, 3, 2), (48, 3, 2), (48, 3, 2))
"""The width, kernel and stride of each convolution."""


class Scaler(nn.Module):  # type: ignore[misc]
    """Evens out the posture and the summary: sizes go on a log scale, and what is missing becomes the mean.

    A last column says whether up is known.
    """

    floor: Tensor
    is_size: Tensor
    mean: Tensor
    spread: Tensor

    def __init__(self, sample: Tensor) -> None:
        super().__init__()
        self.register_buffer("floor", sample.abs().nanmedian(dim=0).values.nan_to_num() / 3 + 0.01)
        is_posture = torch.arange(sample.shape[1]) < POSTURE_SIZE
        self.register_buffer("is_size", ~(sample < 0).any(dim=0) & ~is_posture)
        values = self._logged(sample)
        self.register_buffer("mean", values.nanmean(dim=0).nan_to_num())
        variance = (values - self.mean).square().nanmean(dim=0).nan_to_num()
        # Recordings without a walk show no posture. It must then count for nothing when a wearer has one.
        unseen = values.isnan().all(dim=0)
        self.register_buffer("spread", torch.where(unseen, 1e9, variance.sqrt() + 0.01))
        self._learns_up = not unseen[UP_IS_KNOWN]

    def _logged(self, features: Tensor) -> Tensor:
        return torch.where(self.is_size, (features.abs() + self.floor).log(), features)

    def forward(self, features: Tensor) -> Tensor:
        scaled = ((self._logged(features) - self.mean) / self.spread).clamp(-4, 4)
        up_is_known = (~features[:, UP_IS_KNOWN : UP_IS_KNOWN + 1].isnan()).float() * float(self._learns_up)
        return torch.cat([torch.where(features.isnan(), 0, scaled), up_is_known], dim=1)


class _Head(nn.Module):  # type: ignore[misc]
    """Gives log odds for each of `PLACES`. Those of a known position are a correction to the last."""

    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(inputs, _HEAD_WIDTH), nn.ReLU(inplace=True), nn.Linear(_HEAD_WIDTH, len(PLACES))
        )

    def forward(self, hidden: Tensor) -> Tensor:
        logits = self.layers(hidden)
        return torch.cat([logits[:, :-1] + logits[:, -1:], logits[:, -1:]], dim=1)


class SummaryNetwork(nn.Module):  # type: ignore[misc]
    """Reads the posture and the summary."""

    epochs = 4
    learning_rate = 0.012
    reads_sequences = False

    def __init__(self, scaled_size: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(scaled_size, _SUMMARY_WIDTH),
            nn.BatchNorm1d(_SUMMARY_WIDTH),
            nn.ReLU(inplace=True),
            _Head(_SUMMARY_WIDTH),
        )

    def forward(self, scaled: Tensor, sequences: Tensor | None) -> Tensor:
        return self.layers(scaled)


class _Convolutions(nn.Module):  # type: ignore[misc]
    def __init__(self, shape: Shape, layers: tuple[tuple[int, int, int], ...]) -> None:
        super().__init__()
        self._shape = shape
        self.layers = nn.Sequential()
        steps, channels = shape
        for width, kernel, stride in layers:
            # On a processor, two dimensions with the channels last train much faster than one.
            convolution = nn.Conv2d(channels, width, (1, kernel), (1, stride), (0, kernel // 2), bias=False)
            self.layers.extend(nn.Sequential(convolution, nn.BatchNorm2d(width), nn.ReLU(inplace=True)))
            steps, channels = (steps - 1) // stride + 1, width
        self.outputs = steps * channels
        self.to(memory_format=torch.channels_last)

    def forward(self, rows: Tensor) -> Tensor:
        return self.layers(rows.float().reshape(-1, 1, *self._shape).permute(0, 3, 1, 2)).flatten(1)


class SequenceNetwork(nn.Module):  # type: ignore[misc]
    """Reads the posture and the sequences. It lacks the summary, so that it differs from the other."""

    epochs = 2
    learning_rate = 0.009
    reads_sequences = True

    def __init__(self) -> None:
        super().__init__()
        self.course = _Convolutions(COURSE, _COURSE_LAYERS)
        self.close_up = _Convolutions(CLOSE_UP, _CLOSE_UP_LAYERS)
        self.head = _Head(self.course.outputs + self.close_up.outputs + POSTURE_SIZE + 1)

    def forward(self, scaled: Tensor, sequences: Tensor) -> Tensor:
        parts = [
            self.course(sequences[:, : COURSE.size]),
            self.close_up(sequences[:, COURSE.size :]),
            scaled[:, :POSTURE_SIZE],
            scaled[:, -1:],
        ]
        return self.head(torch.cat(parts, dim=1))


class OnFeatures(nn.Module):  # type: ignore[misc]
    """A network as it runs: on whole rows of features."""

    def __init__(self, scaler: Scaler, network: nn.Module) -> None:
        super().__init__()
        self.scaler = scaler
        self.network = network

    def forward(self, features: Tensor) -> Tensor:
        return self.network(self.scaler(features[:, :-SEQUENCES_SIZE]), features[:, -SEQUENCES_SIZE:])
