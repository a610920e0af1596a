"""Recordings, against `mil1553 dump --json` and against pychapter10."""

import math
import os
import threading

import chapter10
import mil1553
import numpy
import pandas
import pytest

# The real recording has a setup record with a wrong checksum.
pytestmark = pytest.mark.filterwarnings("ignore:.*wrong data checksum")

NUMBERS = "time_ns channel rt sa mode_code word_count transmit_rt transmit_sa status second_status"


@pytest.fixture
def flight(samples):
    return samples / "ch10/pit-1553.c10"


@pytest.mark.filterwarnings("ignore::mil1553.InputWarning")
def test_every_field_of_every_real_message_is_as_in_json(command, samples):
    compared = 0
    for path in (samples / "ch10").glob("*.c10"):
        printed = command.json("dump", path)
        messages = list(mil1553.read(path))
        assert [{name: getattr(message, name) for name in printed[0]} for message in messages] == printed

        columns = mil1553.read_columns(path, data=True)
        for name in NUMBERS.split():
            assert columns[name].tolist() == [-1 if row[name] is None else row[name] for row in printed], name
        for name in ["bus", "rt_to_rt", "overrun"]:
            assert columns[name].tolist() == [row[name] for row in printed], name
        assert columns["transmit"].tolist() == [row["direction"] == "transmit" for row in printed]
        assert columns["response_ns"].tolist() == [row["response_ns"][0] for row in printed]
        assert (columns["errors"] != 0).tolist() == [bool(row["errors"]) for row in printed]
        assert columns["data_words"].tolist() == [len(row["data"]) for row in printed]
        assert columns["data"].tolist() == [(row["data"] + [0] * 32)[:32] for row in printed]
        compared += len(printed)
    assert compared > 21_849


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_pychapter10_reads_the_same_words_from_the_original_and_from_our_copy(flight, tmp_path):
    def theirs(path):
        with open(path, "rb") as file:
            packets = [packet for packet in chapter10.C10(file) if packet.data_type == 0x19]
            return sorted((packet.channel_id, message.data) for packet in packets for message in packet)

    with mil1553.Writer(tmp_path / "copy.c10") as writer:
        for message in mil1553.read(flight):
            writer.write(message)
    ours = sorted((message.channel, numpy.array(message.words, "<u2").tobytes()) for message in mil1553.read(flight))
    assert len(ours) == 21_849
    assert ours == theirs(flight) == theirs(tmp_path / "copy.c10")


@pytest.mark.parametrize(
    ("keywords", "options"),
    [
        ({"rt": [2, 9], "direction": "transmit"}, "--rt 2,9 --direction transmit"),
        ({"channel": range(2, 5), "sa": "1-4", "bus": "A"}, "--channel 2-4 --sa 1-4 --bus A"),
        ({"errors": True, "rt": None}, "--errors"),
        ({"error": "no_response"}, "--error no_response"),
        ({"start": 1e-05, "end": numpy.float64(0.5), "errors": False}, "--from 0.00001 --to 0.5"),
    ],
)
def test_filters_are_those_of_dump(command, flight, keywords, options):
    times = [row["time_ns"] for row in command.json("dump", flight, *options.split())]
    assert 0 < len(times) < 21_849
    assert [message.time_ns for message in mil1553.read(flight, **keywords)] == times
    assert mil1553.read_columns(flight, **keywords)["time_ns"].tolist() == times


@pytest.mark.parametrize("rows", [1_000, 21_849, 7_283, 100_000])
def test_chunks_add_up_to_the_whole(flight, rows):
    whole = mil1553.read_columns(flight, data=True)
    chunks = list(mil1553.read_columns(flight, data=True, chunk=rows))
    assert len(chunks) == math.ceil(21_849 / rows)
    for name, column in whole.items():
        assert numpy.array_equal(numpy.concatenate([chunk[name] for chunk in chunks]), column)


def test_pandas_takes_the_columns(flight):
    assert len(pandas.DataFrame(mil1553.read_columns(flight))) == 21_849
    assert pandas.DataFrame(mil1553.read_columns(flight, channel=999)).empty


def test_each_parameter_has_a_column(tmp_path):
    (tmp_path / "table.csv").write_text(
        "message,rt,sa,direction,words,parameter,word,bits,type,scale\n"
        "report,5,1,T,3,volts,1,16,signed,0.5\n,,,,,status,2,16,unsigned,\n,,,,,label,3,16,text,\n"
    )
    (tmp_path / "bus.log").write_text(
        "(0.1) A 2C23 2800 FFFD 0007 4F4B\n(0.2) A 3021 0001 3000\n(0.3) A 2C23 2800 0001 0001 4F4B invalid_word\n"
    )
    icd = mil1553.Icd(tmp_path / "table.csv")
    columns = mil1553.read_columns(tmp_path / "bus.log", icd=icd)
    assert columns["message"].tolist() == ["report", None, "report"]
    assert columns["label"].tolist() == ["OK", None, None]
    assert columns["status"].tolist() == [0x2800, 0x3000, 0x2800]
    numpy.testing.assert_array_equal(columns["volts"], [-1.5, math.nan, math.nan])
    numpy.testing.assert_array_equal(columns["parameter:status"], [7, math.nan, math.nan])

    chunks = list(mil1553.read_columns(tmp_path / "bus.log", icd=icd, parameters=["label"], chunk=2))
    assert [(chunk["label"].tolist(), "volts" in chunk) for chunk in chunks] == [(["OK", None], False), ([None], False)]
    with pytest.raises(mil1553.InvalidInput, match="amps"):
        mil1553.read_columns(tmp_path / "bus.log", icd=icd, parameters=["amps"])


@pytest.mark.parametrize("read", [lambda *a, **k: list(mil1553.read(*a, **k)), mil1553.read_columns])
def test_damage_warns_or_raises(flight, tmp_path, read):
    with mil1553.Writer(tmp_path / "cut.c10") as writer:
        for message in mil1553.read(flight):
            writer.write(message)
    os.truncate(tmp_path / "cut.c10", 500_001)
    (tmp_path / "lossy.log").write_text("(0.1) A 2821 0001 2800\n(0.2) A 2821 0001 2800 overrun\n")
    for name, text in [("cut.c10", "cut short"), ("lossy.log", "lost messages")]:
        with pytest.warns(mil1553.InputWarning, match=f"{name}: .*{text}"):
            read(tmp_path / name)
        with pytest.raises(mil1553.DataLoss, match=text):
            read(tmp_path / name, strict=True, rt=1)
    with pytest.raises(FileNotFoundError):
        read(tmp_path / "absent.c10")
    with pytest.raises(mil1553.InvalidInput, match="not a recording"):
        read(os.environ["MIL1553"])
    with pytest.raises(mil1553.InvalidInput, match="colour"):
        read(flight, colour=None)
    with pytest.raises(IsADirectoryError):
        read(tmp_path)


def test_the_messages_before_a_wrong_line_come_first(tmp_path):
    (tmp_path / "typed.log").write_text("(0.1) A 2821 0001 2800\n(0.2) C 2821\n")
    messages = mil1553.read(tmp_path / "typed.log")
    assert next(messages).time_ns == 100_000_000
    with pytest.raises(mil1553.InvalidInput, match="line 2"):
        next(messages)


def test_a_pipe_gives_each_message_as_it_comes(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    has_read = threading.Event()

    def feed():
        with open(tmp_path / "pipe", "w") as pipe:
            print("(0.1) A 2821 0001 2800", file=pipe, flush=True)
            if has_read.wait(60):
                print("(0.2) A 2821 0002 2800", file=pipe)

    threading.Thread(target=feed).start()
    messages = mil1553.read(tmp_path / "pipe")
    assert next(messages).data == [1]
    has_read.set()
    assert [message.data for message in messages] == [[2]]


@pytest.mark.parametrize("extension", ["c10", "pcapng", "log"])
def test_what_is_written_reads_back(command, tmp_path, extension):
    messages = [
        mil1553.Message(1_000, [0x2821, 0xCAFE, 0x2800], response_ns=[6_000]),
        mil1553.Message(90_000, [0x3061, 0x2C21], bus="B", rt_to_rt=True, errors=["message_error", "no_response"]),
    ]
    path = tmp_path / f"made.{extension}"
    writer = mil1553.Writer(path)
    for message in messages:
        writer.write(message)
    del writer
    assert list(mil1553.read(path, strict=True)) == messages != messages[::-1]
    assert command.run("dump", "--strict", path).stdout.splitlines() == [str(message) for message in mil1553.read(path)]
    with pytest.raises(FileExistsError):
        mil1553.Writer(path)


def test_a_writer_tells_what_it_could_not_keep(tmp_path):
    with pytest.warns(mil1553.InputWarning, match="rounded the times of 1 "), mil1553.Writer(tmp_path / "a.c10") as writer:
        writer.write(mil1553.Message(1, [0xFC01]))
    with pytest.raises(OSError, match="No space"), mil1553.Writer("/dev/full", format="log", force=True) as writer:
        writer.write(mil1553.Message(0, [0xFC01]))
