"""Nobody else gets in, and the page reaches no file that was not handed over.

Every request goes to the app that these tests started, and every decoy is in their own folder.
"""

import asyncio
import http.client
import io
import json
import subprocess
import sys
import zipfile
from dataclasses import fields
from pathlib import Path
from urllib.parse import quote, urlsplit

import pytest
from hypothesis import given
from hypothesis import strategies as st
from tornado import httpclient, websocket

import kinsym
from kinsym.app import allowed
from kinsym.app.server import Server
from kinsym.app.session import Session
from kinsym.app.store import Store, safe_name
from kinsym.base.options import Options
from kinsym.cli import run
from kinsym.data import inputs
from kinsym.data.read import files

OWN = "time,A\n0,1\n1,0.5\n2,0.26\n3,0.12\n"


@pytest.fixture(autouse=True)
def no_decoy_is_touched(watching):
    log = Path(watching["TOUCHED"])
    log.write_text("")
    yield
    assert log.read_text() == ""


def test_a_decoy_that_is_read_is_noticed(home, watching, tmp_path):
    environment = watching | {"TOUCHED": str(tmp_path / "log")}
    subprocess.run([sys.executable, "-c", "open('decoy.csv').close()"], cwd=home, env=environment, check=True)
    assert (tmp_path / "log").read_text() == "decoy.csv\n"


def ask(address, path="", method="GET", body=None, **headers):
    """The status, headers and body. A header of None is not sent, and a path may be absolute."""
    parts = urlsplit(address)
    usual = {"Host": parts.netloc, "Origin": f"http://{parts.netloc}", "Content_Length": body and len(body)}
    connection = http.client.HTTPConnection(parts.netloc, timeout=60)
    connection.putrequest(method, path if path.startswith("/") else parts.path + path, skip_host=True)
    for name, value in (usual | headers).items():
        if value is not None:
            connection.putheader(name.replace("_", "-"), value)
    connection.endheaders(body)
    with connection.getresponse() as answer:
        found = answer.status, answer.headers, answer.read(4000) if answer.status != 101 else b""
    connection.close()
    return found


def upload(address, name, text):
    status, _, path = ask(
        address, f"upload?name={quote(name)}", "PUT", text if isinstance(text, bytes) else text.encode()
    )
    assert status == 200
    return path.decode()


def told(address, until, **message):
    """What a page is sent after it has sent this, up to a part of that name with something in it."""

    async def talk():
        origin = {"Origin": f"http://{urlsplit(address).netloc}"}
        socket = await websocket.websocket_connect(httpclient.HTTPRequest(f"ws{address[4:]}socket", headers=origin))
        await socket.read_message()
        await socket.write_message(json.dumps(message))
        parts = {}
        while not any(map(parts.get, until.split())):
            parts |= json.loads(await socket.read_message())
        socket.close()
        while await socket.read_message() is not None:
            pass
        return parts

    return asyncio.run(asyncio.wait_for(talk(), 300))


def test_the_page_comes_with_a_strict_policy(address):
    status, headers, _ = ask(address, Origin=None)
    policy = dict(each.split(" ", 1) for each in headers["Content-Security-Policy"].split("; "))
    assert status == 200 and policy["default-src"] == policy["frame-ancestors"] == "'none'"
    assert policy["script-src"] == policy["connect-src"] == "'self'" and "require-trusted-types-for" in policy


HANDSHAKE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec_WebSocket_Version": "13",
    "Sec_WebSocket_Key": "a" * 22 + "==",
}
DOORS = [
    ("", "GET", {}),
    ("main.js", "GET", {}),
    ("upload?name=a.csv", "PUT", {"Content_Length": "0"}),
    ("socket", "GET", HANDSHAKE),
]


@pytest.mark.parametrize(("path", "method", "headers"), DOORS)
def test_each_door_needs_the_secret_our_host_and_our_origin(address, path, method, headers):
    parts = urlsplit(address)
    assert ask(address, path, method, **headers)[0] in (101, 200)
    for prefix in ("/", "/" + "0" * 40 + "/", parts.path[:-2] + "/", parts.path[:-1] + "0/", "/" + parts.path):
        assert ask(address, prefix + path, method, **headers)[0] == 403
    for host in ("example.test", f"example.test:{parts.port}", f"localhost:{parts.port}", "127.0.0.1:1", "127.0.0.1"):
        assert ask(address, path, method, **headers, Host=host)[0] == 403
        assert ask(address, path, method, **headers, Host=host, Origin=f"http://{host}")[0] == 403
    for origin in ("null", "http://example.test", "http://127.0.0.1:1", f"https://{parts.netloc}", ""):
        assert ask(address, path, method, **headers, Origin=origin)[0] == 403
    assert (ask(address, path, method, **headers, Origin=None)[0] == 403) == bool(headers)


def test_it_listens_on_loopback_and_a_browsers_ticket_serves_once(tmp_path):
    async def trial():
        server = Server(Session(tmp_path))
        assert [each.getsockname()[0] for each in server._listener._sockets.values()] == ["127.0.0.1"]
        ticket = server.one_time_address()
        first, second = [await asyncio.to_thread(ask, ticket) for _ in range(2)]
        await server.close()
        assert (first[0], first[1]["Location"], second[0]) == (302, server.address, 403)

    asyncio.run(trial())


@pytest.mark.parametrize(
    "path", ["../server.py", "..%2Fserver.py", "data/a.csv", "saved/../../decoy.csv", "saved/study.toml"]
)
def test_only_the_listed_files_are_served(address, path):
    assert ask(address, path)[0] == 404


def test_an_uploads_name_chooses_no_place(address, home):
    before = {path: path.read_bytes() for path in home.iterdir() if path.is_file()}
    for name in ("../../decoy.csv", "..\\..\\decoy.csv", str(home / "decoy.csv"), "~/new.csv", "..", "NUL.csv", "a\0b"):
        (folder,) = home.glob("kinsym-app-*")
        path = folder / upload(address, name, OWN)
        assert folder / "data" in path.resolve().parents and path.read_text() == OWN
    assert before == {path: path.read_bytes() for path in home.iterdir() if path.is_file()}
    assert (
        upload(address, "same.csv", OWN)
        == upload(address, "same.csv", OWN)
        != upload(address, "same.csv", OWN + "4,0\n")
    )


@given(st.text(max_size=300))
def test_a_safe_name_is_one_plain_name(name):
    safe = safe_name(name)
    assert safe.strip(" .") == safe != "" and safe.isprintable() and len(safe.encode()) < 250
    assert not set(safe) & set('/\\:*?"<>|=,~')


def test_an_upload_beyond_the_readers_limit_is_refused_before_it_comes(address):
    status, _, why = ask(address, "upload?name=big.csv", "PUT", Content_Length=str(files.MOST_BYTES + 1))
    assert status == 413 and b"larger than the limit of 500 MB" in why
    assert ask(address, "upload?name=big.csv", "PUT", Transfer_Encoding="chunked")[0] == 411


def test_every_option_is_listed_as_plain_or_as_a_file_or_stays_closed():
    closed = {each.name for each in fields(Options)} - {*allowed.PLAIN_OPTIONS, *allowed.FILE_OPTIONS}
    assert closed == {"workers", "executor", "scheduler", "progress"}
    assert set(allowed.FILE_OPTIONS) == set(inputs._MAY_BE_PATHS)


@pytest.mark.parametrize("option", allowed.FILE_OPTIONS)
def test_no_option_names_a_file(address, home, option):
    decoy = str(home / "decoy.csv")
    names = [decoy, "decoy.csv", "../decoy.csv", "data/../../decoy.csv", "~/decoy.csv", "1/../../decoy.csv"]
    for value in [*names, f"A={decoy}", {"A": decoy}, [decoy], {"A": [decoy]}]:
        parts = told(address, "notice mechanism", do="set_option", option=option, value=value)
        assert "mechanism" not in parts and "dropped on the page" in parts["notice"]["message"]


def test_no_other_message_names_a_file_or_a_host(address, home):
    told(address, "mechanism", do="set_role", paths=[upload(address, "own.csv", OWN)], role="readings")
    for message in (
        {"do": "set_option", "option": "scheduler", "value": urlsplit(address).netloc},
        {"do": "set_option", "option": "data", "value": ["../decoy.csv"], "experiment": 0},
        {"do": "use", "text": "A -> B", "options": {"plate": "../decoy.csv"}},
        {"do": "take", "paths": ["../decoy.kin"]},
        {"do": "open", "paths": ["../decoy.kin"]},
        {"do": "set_role", "paths": [str(home / "decoy.csv")], "role": "readings"},
        {"do": "discover", "family": str(home)},
    ):
        assert set(told(address, "notice mechanism job", **message)) <= {"notice", "scene", "frame", "waiting"}
    mechanism = told(address, "mechanism", do="type", text=str(home / "decoy.kin"))["mechanism"]
    assert mechanism["fault"] and "fits" not in told(address, "notice fits", do="fit")


def test_an_uploaded_study_reaches_only_what_was_handed_over(address, home):
    decoy = (home / "decoy.csv").as_posix().replace("decoy.csv", "1")
    own = upload(address, "own.csv", OWN)
    for lines in (
        f'data = "{decoy}"',
        'data = "../../1"',
        f'data = "{home.as_posix()}/other"',
        f'data = "own.csv"\nplate = "{decoy}"',
    ):
        parts = told(
            address, "notice data", do="take", paths=[own, upload(address, "s.toml", f"[[experiment]]\n{lines}")]
        )
        assert "data" not in parts and "Drop that on the page too" in parts["notice"]["message"]
    study = f'scheduler = "{urlsplit(address).netloc}"\nseed = 4\n[[experiment]]\ndata = "runs/own.csv"'
    data = told(address, "notice data", do="take", paths=[upload(address, "s.toml", study)])["data"]
    assert data["options"] == {"seed": 4} and data["experiments"] == [{"data": [own]}]


def test_models_that_refer_to_other_files_are_refused(address, home):
    problem = upload(address, "p.yaml", f"format_version: 1\nparameter_file: {home / 'decoy.csv'}\n")
    assert "does not open PEtab" in told(address, "notice", do="take", paths=[problem])["notice"]["message"]
    entity = f'<!DOCTYPE sbml [<!ENTITY x SYSTEM "{(home / "decoy.csv").as_uri()}">]><sbml>&x;</sbml>'
    for name in ("m.xml", "m.kin"):
        notice = told(address, "notice", do="take", paths=[upload(address, name, entity)])["notice"]
        assert "DOCTYPE" in notice["message"]


@pytest.fixture(scope="module")
def naming_decoys(home):
    """Files of each kind that can name others, by their own names."""
    data, mechanism = (home / "decoy.csv").as_posix(), (home / "decoy.kin").as_posix()
    record = kinsym.fit("A -> B\nk1 ~ 1\n[A]0 = 1", kinsym.read(io.StringIO(OWN))).to_dict()
    record["mechanism"]["source"] = mechanism
    record["sources"][0]["name"] = data
    problem = f"- {{sbml_files: [{mechanism}], measurement_files: [{data}], condition_files: [{data}]}}"
    return {
        "s.TOML": f'[[experiment]]\ndata = "{data}"\n',
        "p.yaml": f"format_version: 1\nparameter_file: {data}\nproblems:\n{problem}\n",
        "r.json": json.dumps(record),
    }


@pytest.mark.parametrize("role", ["readings", *allowed.FILE_OPTIONS])
def test_a_file_that_names_others_reaches_none_in_any_role(address, naming_decoys, role):
    told(address, "mechanism", do="clear")
    told(address, "mechanism", do="set_role", paths=[upload(address, "own.csv", OWN)], role="readings")
    told(address, "mechanism", do="type", text="A -> B\nk1 ~ 1\n[A]0 = 1")
    for name, content in naming_decoys.items():
        path = upload(address, name, content)
        messages = [{"do": "set_role", "paths": [path], "role": role}]
        if role != "readings":
            messages += [{"do": "set_option", "option": role, "value": path}]
        if role in ("known", "absorptivities"):
            messages += [{"do": "set_option", "option": role, "value": {"A": path}}]
        for message in messages:
            if "mechanism" in told(address, "notice mechanism", **message):
                is_fitted = "fits" in told(address, "notice fits", do="fit")
                assert is_fitted == ((name, role) == ("r.json", "prior"))
                for _ in range(1 + is_fitted):
                    told(address, "mechanism", do="undo")


def test_sbml_reaches_no_external_model(address, home):
    comp = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
    core = 'xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1"'
    for source in (home / "decoy.kin", (home / "decoy.kin").as_uri(), "../../decoy.kin"):
        external = (
            '<model id="m"><comp:listOfSubmodels><comp:submodel comp:id="s" comp:modelRef="e"/></comp:listOfSubmodels>'
            "</model><comp:listOfExternalModelDefinitions>"
            f'<comp:externalModelDefinition comp:id="e" comp:source="{source}"/></comp:listOfExternalModelDefinitions>'
        )
        included = (
            f'<model id="m"><include xmlns="http://www.w3.org/2001/XInclude" href="{source}" parse="text"/></model>'
        )
        for model in (f"<sbml {core} {comp}>{external}</sbml>", f"<sbml {core}>{included}</sbml>"):
            parts = told(address, "notice mechanism", do="take", paths=[upload(address, "m.xml", model)])
            assert "Decoy" not in json.dumps(parts) and "fault of its own" not in json.dumps(parts)


def test_discover_takes_no_text_for_a_file(address, home):
    told(address, "mechanism", do="clear")
    told(address, "mechanism", do="set_role", paths=[upload(address, "own.csv", OWN)], role="readings")
    for name in (str(home / "decoy.kin"), "../decoy.kin", [str(home / "decoy.kin")]):
        for asked in ({"overall": name}, {"overall": "A -> B", "add": name}, {"family": "enzyme", "add": name}):
            assert told(address, "notice ideas", do="discover", **asked)["notice"]


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(content := io.BytesIO(), "w", method) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def test_the_names_in_a_zip_file_choose_no_place(address, home):
    told(address, "mechanism", do="clear")
    content = zipped({"../../../new.csv": OWN, str(home / "other.csv"): OWN, "inner.zip": "", "a/.hidden": ""})
    data = told(address, "notice data", do="take", paths=[upload(address, "work.zip", content)])["data"]
    assert data["files"] == ["data/new.csv", "data/other.csv"] and not list(home.glob("[no]*.csv"))


@pytest.mark.parametrize(
    ("content", "why"),
    [
        (zipped({"a.csv": "0" * 600, "b.csv": "0" * 600}), "once unpacked: larger than the limit"),
        (zipped({"a.csv": OWN}, zipfile.ZIP_BZIP2), "cannot unpack"),
        (zipped({"a.csv": OWN})[:-30], "damaged"),
    ],
    ids=["large", "unbounded", "cut"],
)
def test_a_zip_file_has_the_readers_limits(content, why, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MOST_BYTES", 1000)
    store = Store(tmp_path)
    with store.begin() as file:
        file.write(content)
    with pytest.raises(kinsym.DataError, match=why):
        store.unpacked(store.keep("work.zip", file.name))
    assert [path.name for path in (tmp_path / "data").iterdir()] == ["work.zip"]


def test_without_the_extra_it_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setattr("kinsym.cli.app._NEEDED", ("tornado", "no_such_package"))
    assert run(["app"]) == 2
    assert "extra 'app'" in capsys.readouterr().err
