"""Time courses, interventions and gradients by activations, against a time loop in PyTorch."""

import pickle
import warnings

import numpy as np
import pytest
import torch

import feedbacknets as fb

ADAPTING = {"type": "Formula", "text": "u = tanh(x - s); y = 2 * u; s = 0.5 * s + u", "state": ["s"]}
PLACES = ["input", "0", "1.feedback", "1", "2", "3.u", "3.s", "3", "h", "4", "5.0", "5.1", "5", "6"]


def network(**settings):
    layers = [
        fb.Dense(3, 4),
        fb.Merger("h", fb.Dense(4, 4)),
        fb.relu,
        ADAPTING,
        fb.Splitter("h", time_constant=2),
        fb.Chain([fb.Dense(4, 4), fb.relu]),
        fb.Dense(4, 2),
    ]
    model = fb.Model(layers, input_shape=[3], classes=2, **settings)
    rng = np.random.default_rng(0)
    model.load_state_dict({name: rng.normal(size=own.shape) for name, own in model.state_dict().items()})
    return model


def by_hand(weights, film, tap=lambda name, step, own: own):
    def dense(name, x):
        return x @ torch.as_tensor(weights[f"{name}.weight"]).double().T + torch.as_tensor(
            weights[f"{name}.bias"]
        )

    h = s = torch.zeros(len(film), 4).double()
    outputs = []
    for step, x in enumerate(torch.as_tensor(film).double().unbind(1)):

        def at(name, own, step=step):
            return tap(name, step, own)

        z = at("0", dense("0", at("input", x))) + at("1.feedback", dense("1.feedback", h))
        u = at("3.u", (at("2", at("1", z).relu()) - s).tanh())
        y, s = at("3", 2 * u), at("3.s", 0.5 * s + u)
        h = at("4", at("h", h + (y - h) / 2))
        outputs.append(at("6", dense("6", at("5", at("5.1", at("5.0", dense("5.0", h)).relu())))))
    return torch.stack(outputs, 1)


@pytest.fixture
def x():
    return np.random.default_rng(1).normal(size=(70, 3)).astype(np.float32)


def held(x, steps):
    return np.repeat(x[:, None], steps, 1)


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("steps", [[1, 2], None])
def test_an_intervention_reaches_any_activation(x, place, steps):
    model = network()

    def tap(name, step, own):
        return 0.5 - own * own.shape[1] if name == place and step in (steps or [step]) else own

    changed = model.intervene(place, lambda a: 0.5 - a * a.shape[1], steps=steps)
    wanted = by_hand(model.state_dict(), held(x, 20), tap).numpy()
    changed.save("changed.ckpt")
    for own in changed, fb.load("changed.ckpt"), pickle.loads(pickle.dumps(changed)):
        np.testing.assert_allclose(own(x, timesteps=5), wanted[:, :5], rtol=1e-3, atol=1e-3)
    if steps:
        np.testing.assert_allclose(changed.decide(x, timesteps=20)[0], wanted[:, -1], rtol=1e-2, atol=1e-2)
    state, _ = changed.step(None, x)
    np.testing.assert_allclose(changed(x, state=state, timesteps=4), wanted[:, 1:5], rtol=1e-3, atol=1e-3)
    assert changed.state_dict().keys() == model.state_dict().keys() and changed.places == model.places


@pytest.mark.parametrize("place", ["0", "1.feedback", "3.s", "h"])
@pytest.mark.parametrize("recompute", [False, True])
def test_a_gradient_goes_through_an_intervention(x, place, recompute):
    class Gain(fb.Layer):
        def __init__(self):
            self.gain = fb.Param(init=0.3)

        def forward(self, a):
            return a * self.gain

    model, labels = network().intervene(place, Gain(), steps=[2]), np.arange(70) % 2
    settings = {"optimiser": "sgd", "lr": 1, "batch": 70, "epochs": 1, "val_fraction": 0, "timesteps": 9}
    after = fb.train(model, ((x, labels), (x, labels)), recompute=recompute, **settings).model.state_dict()
    weights = {name: torch.tensor(own, requires_grad=True) for name, own in model.state_dict().items()}
    gain = weights["links.intervention.gain"]
    y = by_hand(
        weights, held(x, 9), lambda name, step, own: own * gain if (name, step) == (place, 2) else own
    )
    torch.nn.functional.cross_entropy(y.flatten(0, 1), torch.tensor(labels).repeat_interleave(9)).backward()
    for name, own in weights.items():
        np.testing.assert_allclose(after[name], (own - own.grad).detach(), atol=2e-4, err_msg=name)


def test_silencing_a_place_silences_the_links_from_it(images):
    layers = [
        fb.Conv((3, 3), outputs=2),
        fb.relu,
        fb.Conv((3, 3), outputs=2),
        fb.flatten,
        fb.Dense(outputs=3),
    ]
    model = fb.Model(layers, input_shape=(1, 12, 12), classes=3).link("2", "0")
    model.load_state_dict({name: own + 0.1 for name, own in model.state_dict().items()})
    plain, quiet = model(images, timesteps=3), model.intervene("2", 0, steps=1)
    fed = quiet.record(images, ["2", "links.at_2_to_at_0.feedback"], timesteps=3)
    assert not fed["2"][:, 1].any() and not fed["links.at_2_to_at_0.feedback"][:, 2].any()
    np.testing.assert_allclose(quiet(images, timesteps=3)[:, [0, 2]], plain[:, [0, 0]], rtol=1e-4)
    cut = model.intervene("links.at_2_to_at_0.fit", 0)
    np.testing.assert_allclose(cut(images, timesteps=3), model.lesion("2")(images, timesteps=3), rtol=1e-4)
    assert "Intervention" in quiet.link("3", "input").summary()


def test_what_another_stimulus_gave_is_patched_in(x):
    model, other = network(timesteps=4), x[::-1].copy()
    donor = model.record(other, "h")["h"]
    np.testing.assert_allclose(model.intervene("h", donor)(x), model(other), atol=1e-4)
    np.testing.assert_allclose(model.intervene("h", donor[:1])(x)[5], model(other)[0], atol=1e-4)
    once = model.intervene("h", lambda a: fb.ops.where(np.arange(4) < 2, donor[:, 1], a), steps=[1])
    once.save("once.ckpt")
    seen = fb.load("once.ckpt").record(x, "h")["h"]
    np.testing.assert_allclose(seen[:, 1, :2], donor[:, 1, :2], atol=1e-6)
    np.testing.assert_allclose(seen[:, 1, 2:], model.record(x, "h")["h"][:, 1, 2:], atol=1e-5)
    for wrong in x[:5], np.tile(x, (2, 1)):
        with pytest.raises(ValueError, match="just the 70 samples"):
            once(wrong)
    with pytest.raises(ValueError, match="shuffle"):
        fb.train(once, (x, np.arange(70) % 2))
    with pytest.raises(ValueError, match="too few timesteps"):
        model.intervene("h", donor)(x, timesteps=5)
    with pytest.raises(ValueError, match="as `record` gives it"):
        model.intervene("h", donor[:, 0])


def test_noise_is_new_at_each_step_and_interventions_apply_in_order(x):
    model = network(timesteps=3).intervene("0", 1).intervene("0", lambda a: a + 2 * fb.ops.randn_like(a))
    seen = model.record(x, "0")["0"]
    assert seen.mean() == pytest.approx(1, abs=0.3) and (seen[:, 0] - seen[:, 1]).std() == pytest.approx(
        2.83, rel=0.2
    )


def test_an_equilibrium_settles_with_its_intervention():
    halving = [fb.Merger("z", lambda z: z / 2), fb.Splitter("z")]
    model = fb.Model(fb.Equilibrium(fb.FeedbackChain(halving), tolerance=1e-6), input_shape=[1])
    assert model.intervene("0.feedback", lambda a: a + 1)([[3.0]]).item() == pytest.approx(8, abs=1e-3)
    assert model.gradient([[3.0]], lambda y: y.sum(), "input")["input"].item() == pytest.approx(2, abs=1e-3)
    with pytest.raises(ValueError, match="equilibrium"):
        model.intervene("z", 0, steps=[1])([[3.0]])
    with pytest.raises(ValueError, match="give `timesteps`"):
        model.gradient([[3.0]], lambda y: y.sum(), "z")


def test_wrong_interventions_are_refused(x):
    model = network(timesteps=3)
    twice = fb.Model([fb.Formula("a = x; a = a + 1; y = a")], input_shape=[3])
    for call, words in [
        (lambda: model.intervene("hh", 0), "no activation"),
        (lambda: model.intervene("h", lambda a: a[:, :2]), "keep the shape"),
        (lambda: model.intervene("h", 0, steps=[-1]), "at least 0"),
        (lambda: model.intervene("h", 0, steps=[]), "empty"),
        (lambda: twice.intervene("0.a", 0), "just once"),
        (lambda: fb.Model([fb.Chain([fb.Intervention(fb.relu, at="0")])], input_shape=[3])(x), "directly"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()
    with pytest.warns(UserWarning, match="steps that never come"):
        model.intervene("h", 0, steps=[3])(x)


def test_the_shell_intervenes_and_records_milliseconds(x, command):
    model = network(timesteps=3, step_ms=12.5)
    model.save("net.ckpt"), np.save("x.npy", x)
    command("record net.ckpt x.npy --layer 6 --intervene h@0,2=x*x --intervene 0@1=1 --out seen.npz")
    wanted = model.intervene("h", lambda a: a * a, steps=[0, 2]).intervene("0", 1, steps=[1])(x)
    np.testing.assert_allclose(np.load("seen.npz")["6"].swapaxes(0, 1), wanted, atol=1e-5)
    assert np.load("seen.npz")["milliseconds"].tolist() == model.record(x).times.tolist() == [12.5, 25, 37.5]


def test_gradients_by_every_activation_at_every_step(x):
    model, kept = network(), {}

    def tap(name, step, own):
        kept.setdefault(name, []).append(own := own + torch.zeros_like(own, requires_grad=True))
        own.retain_grad()
        return own

    film = fb.sequence((x, 3), (0.5, 1), (x[::-1], 16))
    y = by_hand(model.state_dict(), np.asarray(film), tap)
    (y[:, -1, 1].sum() + y[:, 2].square().mean() + kept["2"][1].sum()).backward()
    slopes = model.gradient(
        film, lambda y, seen: y[:, -1, 1].sum() + y[:, 2].square().mean() + seen["2"][:, 1].sum(), PLACES
    )
    for name in PLACES:
        wanted = torch.stack(
            [own.grad if own.grad is not None else 0 * own.detach() for own in kept[name]], 1
        )
        np.testing.assert_allclose(slopes[name], wanted, rtol=2e-3, atol=2e-3, err_msg=name)
    alone = model.gradient(x, lambda y: y[:, -1].sum(), timesteps=2)
    assert list(alone) == ["input", "h"] and alone["h"].shape == (70, 2, 4)
    with pytest.raises(ValueError, match="single number"):
        model.gradient(x, lambda y: y)


@pytest.mark.parametrize("name", ["lenet5", "lenet5-fb"])
def test_a_gradient_by_the_input_is_in_its_own_units(name):
    rng = np.random.default_rng(0)
    x, direction = rng.normal(5, 3, (20, 1, 28, 28)), rng.normal(size=(1, 1, 28, 28))
    model = fb.train(name, (x, np.arange(20) % 2), epochs=1, standardise=True).model
    slope = model.gradient(x[:1], lambda y: y[:, -1, 0].sum(), "input")["input"].sum(1)
    ahead, behind = (model(x[:1] + own * direction)[0, -1, 0] for own in (0.01, -0.01))
    assert (slope * direction).sum() == pytest.approx((ahead - behind) / 0.02, rel=0.05)


def test_a_sequence_is_shown_part_by_part(x):
    model, mask = network(), np.ones((1, 3))
    film = fb.sequence((x, 2), (0, 0), (-1, 1), (mask, 3), (x, 1))
    frames = np.concatenate([held(x, 2), held(0 * x - 1, 1), held(0 * x + 1, 3), held(x, 1)], 1)
    wanted = by_hand(model.state_dict(), frames).numpy()
    with warnings.catch_warnings(action="error"):
        for got in (
            model(film),
            model(film, batch=7),
            model.record(film, "6")["6"],
            model(film, training=False),
        ):
            np.testing.assert_allclose(got, wanted, atol=1e-4)
        np.testing.assert_allclose(model.decide(film)[0], wanted[:, -1], atol=1e-4)
        labels = np.arange(70) % 2
        by_step = model.evaluate((film, labels))["accuracy_by_timestep"]
        assert by_step == pytest.approx((wanted.argmax(2) == labels[:, None]).mean(0))
        plain = fb.Model([fb.Dense(3, 2)], input_shape=[3])
        np.testing.assert_allclose(plain(film), plain(frames.reshape(-1, 3)).reshape(70, 7, 2), atol=1e-5)
        assert len(plain.evaluate((film, labels))["accuracy_by_timestep"]) == 7
    slope = fb.grad(lambda x: model(fb.sequence((x, 2), (0, 1))).sum())(fb.tensor(x))
    inner = model.gradient(fb.sequence((x, 2), (0, 1)), lambda y: y.sum(), "input")["input"]
    np.testing.assert_allclose(slope, inner[:, :2].sum(1), atol=1e-4)


@pytest.mark.parametrize(
    "layers", [[fb.Merger("h"), fb.Splitter("h"), fb.Dense(outputs=2)], [fb.Dense(outputs=2)]]
)
def test_training_on_a_sequence_is_that_on_its_film(x, layers):
    film, labels = fb.sequence((x, 2), (0, 1), (x[::-1], 2)), np.arange(70) % 2
    settings = {"epochs": 2, "batch": 16, "loss_at": "every"}

    def objective(model, batch):
        y = model(batch["inputs"])
        return sum(fb.ops.cross_entropy(y[:, step], batch["targets"]) for step in range(5)) / 5

    wanted = fb.train(layers, (np.asarray(film), labels), frames=True, **settings).model
    with warnings.catch_warnings(action="error"):
        runs = [
            fb.train(layers, (film, labels), out="run", **settings),
            fb.train(layers, (film, labels), frames=True, **settings),
            fb.train(layers, (film, labels), objective=objective, epochs=2, batch=16),
        ]
    for run in runs:
        np.testing.assert_allclose(
            fb.load(run.folder / "last.ckpt")(film), fb.load("runs/experiment/last.ckpt")(film), atol=1e-4
        )
    assert wanted(film).shape == (70, 5, 2) and runs[0].model.input_shape == (3,)
    with pytest.raises(ValueError, match="data"):
        fb.train(
            layers, (fb.sequence((x, 2), (1, 1), (x[::-1], 2)), labels), out="run", resume=True, epochs=3
        )


@pytest.mark.parametrize("frames", [False, True])
def test_a_number_fills_the_prepared_input(frames):
    pictures = np.random.default_rng(0).integers(0, 255, (20, 3, 6, 6, 3), np.uint8)
    layers = [fb.identity, fb.Merger("h"), fb.Splitter("h"), fb.flatten, fb.Dense(outputs=2)]
    data = (pictures if frames else pictures[:, 0]), np.arange(20) % 2
    model = fb.train(layers, data, epochs=1, standardise=True, frames=frames).model
    seen = model.record(fb.sequence((pictures[:, 0], 1), (0.25, 1), (pictures[:1, 1] / 255, 1)), "0")["0"]
    assert seen[:, 1] == pytest.approx(0.25, abs=1e-5) and abs(seen[:, 0].mean()) < 0.2
    np.testing.assert_allclose(
        seen[3, 2], model.record(fb.sequence((pictures[:, 1], 1)), "0")["0"][0, 0], atol=1e-5
    )


def test_wrong_sequences_are_refused(x):
    model, film = network(), fb.sequence((x, 2), (0, 1))
    for call, words in [
        (lambda: fb.sequence(x, 2), "pair"),
        (lambda: fb.sequence((0, 2)), "at least one stimulus"),
        (lambda: fb.sequence((x, 1.5)), "whole number"),
        (lambda: fb.sequence((x, 0)), "steps of a sequence"),
        (lambda: model(fb.sequence((x, 1), (x[:5], 1))), "same samples"),
        (lambda: model(film, timesteps=5), "its own 3 steps"),
        (lambda: model.step(None, film), "many steps"),
        (lambda: fb.train(model, (film, np.arange(70) % 2), timesteps=5), "its own 3 steps"),
        (lambda: fb.train(model, (film, np.arange(70) % 2), blank_after=1), "its own 3 steps"),
        (lambda: network(step_ms=0), "above 0"),
    ]:
        with pytest.raises((TypeError, ValueError), match=words):
            call()


def test_the_time_of_a_step_stays_with_a_model(x):
    run = fb.train(network(step_ms=10), (x, np.arange(70) % 2), epochs=1)
    model = fb.load(run).lesion("h").intervene("0", 0)
    assert model.step_ms == 10 and fb.Model(model, step_ms=5).step_ms == 5 and network().step_ms is None
    decisions = model.decide(x, timesteps=3)
    assert decisions.times.tolist() == [30] * 70 and pickle.loads(pickle.dumps(decisions)).step_ms == 10
    assert model.record(x, state=model.step(None, x)[0], timesteps=2).times.tolist() == [20, 30]
    assert pickle.loads(pickle.dumps(model.record(x))).step_ms == 10
