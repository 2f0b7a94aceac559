"""Trains the networks of one member of the ensemble. It needs PyTorch."""

import io
import warnings

import numpy as np
import torch
from torch import Tensor, nn

from fallwise.algorithms.methods.context.features import POSTURE_SIZE
from fallwise.algorithms.methods.context.layers import OnFeatures, Scaler, SequenceNetwork, SummaryNetwork
from fallwise.algorithms.methods.context.pool import PLACES
from fallwise.algorithms.methods.context.sequences import SEQUENCES_SIZE
from fallwise.algorithms.methods.context.training_set import WITHOUT_UP_SHARE, LabelledFeatures
from fallwise.signals import Floats

_INPUT_DROPOUT = 0.1
_WEIGHT_DECAY = 0.1
_DROPOUT_MASKS = 4096
_BATCH = 384
_FEWEST_STEPS = 100
_CHUNK = 2048


def train_networks(windows: LabelledFeatures, seed: int) -> dict[str, bytes]:
    """Returns ONNX for each kind of network. It uses one thread, so that a seed gives one result."""
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    summaries = windows.features[:, :-SEQUENCES_SIZE]
    scaler = Scaler(_tensor(summaries[:10_000]))
    scaled = torch.cat(
        [scaler(_tensor(summaries[at : at + _CHUNK])) for at in range(0, len(summaries), _CHUNK)]
    )
    networks: dict[str, SummaryNetwork | SequenceNetwork] = {
        "summary": SummaryNetwork(scaled.shape[1]),
        "sequences": SequenceNetwork(),
    }
    for network in networks.values():
        _train(network, scaled, windows)
    sample = _tensor(windows.features[:2])
    return {kind: _to_onnx(OnFeatures(scaler, network).eval(), sample) for kind, network in networks.items()}


def _train(network: SummaryNetwork | SequenceNetwork, scaled: Tensor, windows: LabelledFeatures) -> None:
    count = len(scaled)
    masks = _dropout_masks(scaled.shape[1])
    features = torch.from_numpy(windows.features)
    truth = _tensor(windows.is_fall[:, None]).expand(-1, 2)
    weights = _tensor(windows.weights)
    own_and_unknown = torch.from_numpy(np.column_stack([windows.place, np.full(count, len(PLACES) - 1)]))

    steps = max(network.epochs * count // _BATCH, _FEWEST_STEPS)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=_WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, network.learning_rate, total_steps=steps, pct_start=0.15
    )
    order = torch.cat([torch.randperm(count) for _ in range(steps * _BATCH // count + 1)])
    for batch in order[: steps * _BATCH].reshape(steps, _BATCH):
        first_mask = int(torch.randint(_DROPOUT_MASKS - _BATCH, ()))
        logits = network(
            scaled.index_select(0, batch).mul_(masks[first_mask : first_mask + _BATCH]),
            features.index_select(0, batch)[:, -SEQUENCES_SIZE:] if network.reads_sequences else None,
        )
        loss = nn.functional.binary_cross_entropy_with_logits(
            logits.gather(1, own_and_unknown[batch]), truth[batch], weights[batch]
        )
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()


def _dropout_masks(inputs: int) -> Tensor:
    """Drawn once, which is much faster than dropout at each step. Some hide the posture altogether."""
    masks = (torch.rand(_DROPOUT_MASKS, inputs) > _INPUT_DROPOUT) / (1 - _INPUT_DROPOUT)
    with_up = torch.rand(_DROPOUT_MASKS) >= WITHOUT_UP_SHARE
    masks[:, :POSTURE_SIZE] *= with_up[:, None]
    masks[:, -1] = with_up
    return masks


def _tensor(values: Floats | np.ndarray) -> Tensor:
    return torch.from_numpy(values).float()


def _to_onnx(network: nn.Module, sample: Tensor) -> bytes:
    file = io.BytesIO()
    with warnings.catch_warnings():
        # The newer exporter needs a package more, and writes the source's paths into the file.
        warnings.simplefilter("ignore", DeprecationWarning)
        torch.onnx.export(
            network,
            (sample,),
            file,
            input_names=["features"],
            dynamic_axes={"features": {0: "windows"}},
            opset_version=17,
            dynamo=False,
        )
    return file.getvalue()
