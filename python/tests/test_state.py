import pickle

import numpy as np
import pytest
import torch

import feedbacknets as fb
import feedbacknets.torch

FILM = np.random.default_rng(0).normal(size=(4, 5, 3)).astype(np.float32)
NETS = {
    "feedback": [
        fb.Dense(3, 4),
        fb.Merger("top", fb.Dense(2, 4), fb.add),
        fb.tanh,
        fb.Dense(4, 2),
        fb.Splitter("top"),
    ],
    "delayed": [fb.Merger("top", fb.Dense(2, 3), fb.add, delay=2), fb.Dense(3, 2), fb.Splitter("top")],
    "cell": [fb.LSTMCell(3, 4), fb.Dense(4, 2)],
    "timed": [fb.Merger("top", fb.Onset(2, fb.Dense(2, 3)), fb.add), fb.Dense(3, 2), fb.Splitter("top")],
    "feed-forward": [fb.Dense(3, 2)],
}


def built(name="feedback"):
    return fb.Model(NETS[name], input_shape=[3], classes=2)


def stepped(model, film, state=None):
    outputs = []
    for at in range(film.shape[1]):
        state, y = model.step(state, film[:, at])
        outputs.append(y)
    return state, outputs


def close(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_steps_are_the_loop_that_the_weights_say():
    model, y = built(), np.zeros((4, 2))
    weights = model.state_dict()

    def dense(name, x):
        return x @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]

    for at, found in enumerate(stepped(model, FILM)[1]):
        y = dense("3", np.tanh(dense("0", FILM[:, at]) + dense("1.feedback", y)))
        close(found, y)


@pytest.mark.filterwarnings("ignore:`timesteps` has no effect")
@pytest.mark.parametrize("name", NETS)
def test_steps_films_and_a_carried_state_agree(name):
    model = built(name)
    whole = model(FILM, frames=True)
    state, outputs = stepped(model, FILM[:, :2])
    close(np.stack(outputs, 1), whole[:, :2])
    state = pickle.loads(pickle.dumps(state))
    assert state.timestep == 2 and all(isinstance(own, np.ndarray) for own in state.values())
    close(model(FILM[:, 2:], frames=True, state=state), whole[:, 2:])
    close(model(FILM[1:3, 2:], frames=True, state=state[1:3]), whole[1:3, 2:])
    close(model(FILM[:, 2], timesteps=1, state=state)[:, 0], whole[:, 2])
    close(model(fb.tensor(FILM), frames=True), whole)


@pytest.mark.parametrize("name", NETS)
def test_gradients_flow_through_the_state_here_and_in_pytorch(name):
    model, module = built(name), fb.torch.Module(built(name))
    expected = fb.grad(lambda model: model(FILM, frames=True)[:, -1].square().sum())(model)
    found = fb.grad(lambda model: stepped(model, fb.tensor(FILM))[1][-1].square().sum())(model)
    stepped(module, torch.tensor(FILM))[1][-1].square().sum().backward()
    for key, parameter in module.named_parameters():
        close(found[key], expected[key])
        close(parameter.grad, expected[key])
    close(module(torch.tensor(FILM), frames=True).detach(), model(FILM, frames=True))


def test_a_state_can_be_edited_and_a_wrong_one_is_named():
    model, x = built(), FILM[:, 0]
    state, first = model.step(None, x)
    second = model.step(state, x)[1]
    close(model.step({"top": first}, x)[1], second)
    state[np.array([True, False, False, True])] = 0
    close(model.step(state, x)[1], [first[0], second[1], second[2], first[3]])
    with pytest.raises(ValueError, match='"tpo".*top'):
        model.step({"tpo": first}, x)
    with pytest.raises(ValueError, match=r'\[2, 2\] for "top"'):
        model.step(state, x[:2])
    with pytest.raises(TypeError, match=r"step\(state, x\)"):
        model.step(x, None)


def test_a_model_that_standardises_or_was_trained_on_films_steps_as_it_is_called():
    x, y = FILM.repeat(5, 0) * 10 + 5, np.arange(20) % 2
    settings = {"epochs": 1, "standardise": True, "progress": False}
    still = fb.train(NETS["feedback"], (x[:, 0], y), timesteps=2, **settings).model
    close(np.stack(stepped(still, x[:, [0, 0]])[1], 1), still(x[:, 0]))
    moving = fb.train(NETS["feedback"], (x, y), frames=True, **settings).model
    close(np.stack(stepped(moving, x)[1], 1), moving(x))
    close(moving(x[:, 0], frames=False, timesteps=5), moving(x[:, [0] * 5]))


def test_only_train_mode_drops_out_and_moves_the_statistics():
    model, x = fb.Model([fb.BatchNorm(), fb.Dropout(0.5)], input_shape=[3], classes=3), FILM[:, 0]
    assert fb.value_and_grad(lambda model: (model(x) == 0).sum().float())(model)[0] == 0
    assert not model.state_dict()["0.running_mean"].any()
    fb.seed(0)
    assert fb.value_and_grad(lambda model: (model(x, training=True) == 0).sum().float())(model)[0] > 0
    close(model.state_dict()["0.running_mean"], 0.1 * x.mean(0))


def test_what_is_frozen_stays_and_what_is_tied_stays_one():
    model = fb.Model([fb.Dense(3, 3), fb.Dense(3, 3), fb.Dense(3, 3)], input_shape=[3], classes=3)
    model, before = model.tie(2, 1).freeze(0), model.state_dict()
    loss = fb.grad(lambda model: model(FILM[:, 0]).square().sum())
    after = fb.Optimiser().step(model, loss(model)).state_dict()
    assert (after["0.weight"] == before["0.weight"]).all() and (after["1.weight"] != before["1.weight"]).all()
    assert (after["2.weight"] == after["1.weight"]).all()
    assert loss(model.freeze()) == {} and "0.weight" in loss(model.thaw())
    inside = fb.grad(lambda model: model.freeze(1)(FILM[:, 0]).sum())(model.thaw())
    assert inside["0.weight"].any() and not inside["1.weight"].any()


def test_a_pickled_model_and_optimiser_go_on_to_the_same_bits():
    def trained(model, optimiser):
        for _ in range(2):
            optimiser.step(model, fb.grad(lambda model: model(FILM[:, 0]).square().sum())(model))
        return model, optimiser

    first = trained(built(), fb.Optimiser(schedule={"type": "constant", "warm_up": 10}))
    copies = pickle.loads(pickle.dumps(first))
    np.testing.assert_equal(trained(*copies)[0].state_dict(), trained(*first)[0].state_dict())


def test_a_gradient_by_the_input_goes_through_the_standardising_or_warns():
    x, y = FILM.reshape(20, 3) * 10 + 5, np.arange(20) % 2
    model = fb.train(NETS["feed-forward"], (x, y), epochs=1, standardise=True, progress=False).model
    slopes = fb.grad(lambda x: model(model.standardise(x)).sum())(x)
    close(slopes[:, 0], (model(x + [1, 0, 0]) - model(x)).sum((1, 2)))
    with pytest.warns(UserWarning, match="model.standardise"):
        fb.grad(lambda x: model(x).sum())(x)


@pytest.mark.filterwarnings("ignore:`blank_after` has no effect")
def test_blanks_go_by_the_timestep_of_the_state():
    model, x = built(), FILM[:, 0]
    whole, state = model(x, timesteps=4, blank_after=2), None
    for at in (1, 2):
        state = model.step(state, x)[0]
        close(model(x, timesteps=4 - at, blank_after=2, state=state), whole[:, at:])
