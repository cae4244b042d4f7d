import copy

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest

from mgmw_gym import Network, draw_network


def has_colour(frame, colour):
    """Whether this RGB colour occurs in the drawing of the network, above the backlog panel and the legend."""
    return bool((frame[:580] == colour).all(axis=2).any())


def test_frames_show_which_kind_of_link_sends():
    env = gym.make("MGMW/Square-v0", action="rates", render_mode="rgb_array")
    env.reset(seed=0)
    seen = []
    for rates in ([1, 0, 1, 0], [0.75, 0, 0, 0.75]):
        env.step(np.array(rates, np.float32))
        frame = env.render()
        seen.append((has_colour(frame, (0, 114, 178)), has_colour(frame, (213, 94, 0))))
    assert (frame.shape, frame.dtype) == ((800, 800, 3), np.uint8)
    assert seen == [(True, False), (False, True)]
    np.testing.assert_array_equal(copy.deepcopy(env).render(), frame)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_record_video(tmp_path):
    pytest.importorskip("moviepy", reason="it needs an older Pillow than Python 3.15 has")
    env = gym.make("MGMW/MultihopLine-v0", render_mode="rgb_array", max_episode_steps=3)
    with gym.wrappers.RecordVideo(env, str(tmp_path / "videos"), lambda episode: True) as recording:
        recording.reset(seed=0)
        for _ in range(3):
            recording.step(0)
    assert next((tmp_path / "videos").glob("*.mp4")).stat().st_size > 5_000


@pytest.mark.parametrize(
    "network",
    [
        Network.from_graph(nx.MultiDiGraph([("$a", "$\\b$"), ("$\\b$", "$a"), ("$a", "_c")]), multiuser=0.75),
        Network({"$x^$": 1, 2: 1, 3: 1}, [("$x^$", 2)]),
        Network.from_positions(60),
    ],
)
def test_topologies_draw_whatever_their_names(network, tmp_path):
    figure = draw_network(network, tmp_path / "network.png")
    assert len(figure.axes[0].collections[0].get_segments()) == len(network.edges)
    assert (tmp_path / "network.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "graph",
    [
        nx.path_graph(12),
        nx.path_graph([f"router {index}" for index in range(30)]),
        nx.path_graph(8).to_directed(),
        nx.ladder_graph(9),
        nx.petersen_graph(),
    ],
)
def test_no_label_covers_another(graph):
    figure = draw_network(Network.from_graph(graph, capacity=0.125))
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts if text.get_text()]
    assert len(boxes) == len(graph) + len(graph.edges)
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)
