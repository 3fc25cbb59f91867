"""Any encoder with any decoder, and parts of the user's own."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import torch
from scipy import stats
from torch import nn

import npp
from npp.core.scoring import outcome_scores
from npp.data.schema import Schema
from npp.neural.decoders import intensities
from npp.neural.decoders.mixtures import LogNormalMixture
from npp.neural.encoder_decoder.parts import CHOICES
from npp.neural.encoders.continuous import ContinuousLSTM
from npp.neural.intervals import Intervals
from npp.neural.scales import WaitScales
from npp.neural.training.sequences import SequenceBatches
from tests.sequences import marked_sequences

BRIEF = npp.Runtime(max_epochs=1)
SCALES = WaitScales(1e-3, -1.0, 1.5, 2.0, [0.7, 0.3])


@pytest.fixture(scope="module")
def sequences():
    return npp.SequenceTask.of(marked_sequences(40))


def scrambled(module):
    torch.manual_seed(0)
    for parameter in module.double().parameters():
        parameter.data += 0.3 * torch.randn_like(parameter)
    return module.eval().requires_grad_(False)


class RunningMean(npp.Encoder):
    """Its state depends on every event that it is shown."""

    def __init__(self, n_inputs, hidden, window=None, stride=None):
        super().__init__(hidden, window or 8, stride)
        self.layer = nn.Linear(n_inputs, hidden)

    def forward(self, inputs, waits):
        return self.layer(inputs).tanh().cumsum(1) / (1 + waits.cumsum(1))[..., None].sqrt() / 3


class Lomax(npp.Decoder):
    def __init__(self, n_state, scales):
        super().__init__(n_state, scales)
        self.layer = nn.Linear(n_state, 1)

    def hazard(self, state, wait):
        shape, scale = 1 + self.layer(state)[:, 0].exp(), 3 * self.scales.typical
        return shape * torch.log1p(wait / scale), shape / (scale + wait)


@pytest.mark.parametrize(("window", "stride"), [(1, 1), (5, 1), (8, 4), (7, 3), (6, 6), (64, 32)])
def test_windows_give_the_same_states_at_once_in_pieces_and_by_definition(window, stride):
    encoder, events = scrambled(RunningMean(2, 3, window, stride)), torch.rand(2, 23, 3).double()
    expected = []
    for last in range(23):
        first = next(start for start in range(0, 23, stride) if last - start < window)
        seen = events[:, first : last + 1]
        expected.append(encoder(seen[..., :-1], seen[..., -1])[:, -1])
    expected = torch.stack(expected, dim=1)
    torch.testing.assert_close(encoder.read(events)[0], expected)
    carry, pieces = encoder.skip(events[:, :9]), []
    for piece in events[:, 9:].split([1, 1, 9, 3], dim=1):
        states, carry = encoder.read(piece, carry)
        pieces.append(states)
    torch.testing.assert_close(torch.cat(pieces, dim=1), expected[:, 9:])
    assert carry.shape[1] < window


def test_the_continuous_lstm_follows_the_equations_of_its_paper():
    encoder, events = scrambled(ContinuousLSTM(2, 3, SCALES)), torch.rand(1, 6, 3).double()
    start = target = delta = gate = torch.zeros(3).double()
    for event in events[0]:
        cell = target + (start - target) * torch.exp(-delta * encoder.decay.factors * event[2])
        total = encoder.from_event(event[:2]) + encoder.from_output(gate * cell.tanh())
        f, f_target, i, i_target, z, delta, gate = total.chunk(7)
        z, delta, gate = 2 * z.sigmoid() - 1, nn.functional.softplus(delta), gate.sigmoid()
        start = f.sigmoid() * cell + i.sigmoid() * z
        target = f_target.sigmoid() * target + i_target.sigmoid() * z
    state = encoder.read(events[:, 4:], encoder.skip(events[:, :4]))[0][0, -1]
    torch.testing.assert_close(state[:6], torch.cat([start, target]))


def test_one_log_normal_component_is_that_distribution():
    decoder = scrambled(LogNormalMixture(4, replace(SCALES, shares=[1.0]), 1))
    state, wait = torch.randn(1, 4).double().expand(9, 4), torch.logspace(-4, 4, 9).double()
    z = decoder._components(state, wait)[1][:, 0, 0].numpy()
    spread = np.log(10) / (z[1] - z[0])
    law = stats.lognorm(spread, scale=np.exp(-z[4] * spread))
    np.testing.assert_allclose(decoder.log_densities(state, wait)[:, 0], law.logpdf(wait), 1e-6)
    np.testing.assert_allclose(decoder(state, wait)[0][:, 0], -law.logsf(wait), 1e-6, 1e-15)


@pytest.mark.parametrize("name", CHOICES[npp.Decoder])
def test_each_decoder_s_rate_is_the_derivative_of_its_cumulative_hazard(name):
    decoder = scrambled(npp.EncoderDecoder(decoder=name)._decoder(8, SCALES))
    state, wait = torch.randn(60, 8).double(), torch.logspace(-6, 1.5, 60).double().requires_grad_()
    cumulative, log_rates = decoder(state, wait)
    (derivative,) = torch.autograd.grad(cumulative.sum(), wait)
    torch.testing.assert_close(log_rates.exp().sum(1), derivative, rtol=1e-6, atol=1e-9)
    densities = decoder.log_densities(state, wait)
    torch.testing.assert_close(densities, log_rates - cumulative.sum(1, keepdim=True))
    assert decoder(state, 0 * wait)[0].abs().max() < 1e-6


@pytest.mark.parametrize("name", ["intensity", "linear_intensity"])
def test_a_quadrature_agrees_with_a_finer_one(name):
    decoder = scrambled(npp.EncoderDecoder(decoder=name)._decoder(16, SCALES))
    state = torch.randn(300, 16).double()
    wait = torch.exp(SCALES.centre + SCALES.spread * torch.randn(300).double())
    scoring, training = decoder(state, wait)[0], decoder.train()(state, wait)[0]
    decoder.eval().scoring_nodes = 400
    fine = decoder(state, wait)[0]
    torch.testing.assert_close(scoring, fine, rtol=1e-7, atol=0)
    assert 0 < (training - fine).abs().mean() < 1e-3


@pytest.mark.parametrize("kind", ["sequences", "task"])
def test_a_quadrature_that_is_too_coarse_is_reported(kind, request, monkeypatch):
    task = request.getfixturevalue(kind)
    model = npp.NeuralHawkes(hidden=4).fit(task, runtime=npp.Runtime(max_epochs=0))
    assert model.quadrature_error(task) < 1e-8 and not model.warnings_on(task)
    for name, weights in model.result.weights.items():
        weights *= 1 + 9 * (name.endswith("weight") and "level" in name)
    monkeypatch.setattr(intensities, "_gauss_legendre", lambda n: np.array([[1 / n], [1.0]]))
    assert "A finer quadrature moves its scores" in model.warnings_on(task)[0]


@pytest.mark.parametrize(
    ("encoder", "decoder"),
    [
        (RunningMean, Lomax),
        *(
            pytest.param(*pair, marks=pytest.mark.slow)
            for pair in product(CHOICES[npp.Encoder], CHOICES[npp.Decoder])
        ),
    ],
)
def test_any_encoder_and_decoder_train_score_and_simulate_alike(encoder, decoder, task, sequences):
    options = {"encoder": encoder, "decoder": decoder, "hidden": 8, "width": 8}
    model = npp.EncoderDecoder(**options).fit(sequences, runtime=BRIEF)
    joint = outcome_scores(model.score(sequences, sequences.split.validation), "joint")
    assert model.held_out_score() == pytest.approx(joint.mean(), abs=1e-4)
    assert len(model.simulate_sequences(sequences.sequences.subset([0, 1]), horizon=20).times)

    model = npp.EncoderDecoder(**options).fit(task, runtime=BRIEF)
    times, rows = task.catalog.times, Intervals.of(task).ending_in(task.split.validation)
    scores = model.score(task, npp.Window(*np.nextafter(times[[rows[0] - 1, rows[-1]]], np.inf)))
    total = outcome_scores(scores, "time") + scores.magnitude_score
    assert model.held_out_score() == pytest.approx(total.mean(), abs=1e-4)
    network = model.network(task)
    memory = network.memory(task.until(times[150]))
    for row in range(150, 230):
        event = (times[row], times[row] - times[row - 1], task.catalog.magnitudes[row])
        memory = network.remember(memory, *torch.tensor([event]).T)
    scored = next(network.contexts(task, [range(230, 231)]))
    torch.testing.assert_close(network.context_of(memory), scored)
    plan = npp.SimulationPlan(npp.Window(100, 102), n_catalogs=3, max_events=50)
    assert model.simulate(task, plan).counts().sum() > 0


class SeesAhead(RunningMean):
    def forward(self, inputs, waits):
        return super().forward(inputs, waits).flip(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"encoder": SeesAhead}, "SeesAhead depend on later events"),
        ({"encoder": "lstm"}, "choose from recurrent, continuous_lstm, transformer"),
        ({"decoder": "no_such_module.Mine"}, "no_such_module.Mine cannot be imported"),
        ({"decoder": "torch.nn.Linear"}, "not a subclass of npp.Decoder"),
        ({"encoder": "transformer", "heads": 5}, "multiple of 2 × heads"),
        ({"encoder_options": {"size": 3}}, "Recurrent cannot be built .* 'size'"),
    ],
)
def test_a_faulty_part_is_refused_before_any_fit(sequences, options, message):
    with pytest.raises(npp.InputError, match=message):
        npp.EncoderDecoder(**options).check(sequences)


@pytest.mark.parametrize(("lead", "run_length"), [(16, 128), (4, 4), (5, 1), (0, 3)])
@pytest.mark.parametrize("batch_size", [None, 5])
def test_an_epoch_scores_every_interval_once(sequences, lead, run_length, batch_size):
    train = sequences.known
    batches = SequenceBatches(Schema.of(train), train, train, batch_size, lead, run_length, seed=0)
    steps = list(batches.training_batches())
    waits = torch.cat([shard.outcomes.wait for step in steps for shard in step])
    assert len(steps) == batches.n_steps and all(len(step[0].scored) for step in steps)
    np.testing.assert_array_equal(np.sort(waits), np.sort(train.waits.astype(np.float32)))
