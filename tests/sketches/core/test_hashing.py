import numpy as np

from sketches.core.hashing import derive, mix_all


def test_the_hash_is_splitmix64():
    published = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]  # from state 0
    assert mix_all(np.arange(1, 4, dtype=np.uint64), np.uint64(0)).tolist() == published
    assert derive(1, "a")[0] not in (derive(1, "b")[0], derive(2, "a")[0])
