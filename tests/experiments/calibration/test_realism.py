import io
import tarfile

from experiments.calibration.realism import _unpack


def test_an_archive_gives_only_plain_files_and_only_into_the_folder(tmp_path):
    with tarfile.open(tmp_path / "homes.tar.xz", "w:xz") as archive:
        for name in ("one.csv", "../two.csv"):
            member = tarfile.TarInfo(name)
            member.size = 3
            archive.addfile(member, io.BytesIO(b"kWh"))
        link = tarfile.TarInfo("link.csv")
        link.type, link.linkname = tarfile.SYMTYPE, "one.csv"
        archive.addfile(link)
    folder = tmp_path / "homes"
    folder.mkdir()
    _unpack(tmp_path / "homes.tar.xz", folder)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == {"one.csv": b"kWh", "two.csv": b"kWh"}
