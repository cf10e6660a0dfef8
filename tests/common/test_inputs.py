"""The hash by which a result recognises an input file."""

from framemend.common.scenario_files import inputs


def test_a_huge_file_is_known_by_its_size_and_its_pieces(tmp_path):
    path, seen = tmp_path / "sparse.y4m", set()
    for size, marked_at in [(2 << 30, 0), (2 << 30, (2 << 30) - 1), ((2 << 30) + 1, 0)]:
        with path.open("wb") as file:
            file.truncate(size)
            file.seek(marked_at)
            file.write(b"x")
        seen.add(inputs.digest(str(path)))
    path.unlink()
    assert len(seen) == 3
