#!/usr/bin/python3
"""A GTK app that downloads one file. It stays open afterwards, and logs how the download ended.

/tmp/lab-download says how it inhibits suspend meanwhile: `gtk`, `portal`, `gnome-session`, `none`, or a key of SERVICES.
"""

import socket
import sys
import threading
from collections.abc import Callable
from pathlib import Path

import gi

gi.require_version("Gtk", "4.0")
from gi.repository import GLib, Gtk  # noqa: E402

PORTAL = "org.freedesktop.portal"
REASON = "A download is under way"
SERVICES = {"power-management": "org.freedesktop.PowerManagement.Inhibit", "screen-saver": "org.freedesktop.ScreenSaver"}
SUSPEND = Gtk.ApplicationInhibitFlags.SUSPEND


def inhibit(app: Gtk.Application, how: str) -> Callable[[], object]:
    """Gives the function that ends the inhibitor."""
    if how == "none":
        return lambda: None
    if how == "gtk":
        cookie = app.inhibit(None, SUSPEND, REASON)
        return lambda: app.uninhibit(cookie)

    def call(name: str, path: str, interface: str, method: str, body: object) -> list[str]:
        return app.get_dbus_connection().call_sync(name, path, interface, method, body, None, 0, -1, None)

    if how == "gnome-session":
        manager = ("org.gnome.SessionManager", "/org/gnome/SessionManager", "org.gnome.SessionManager")
        token = call(*manager, "Inhibit", GLib.Variant("(susu)", ("Download", 0, REASON, int(SUSPEND))))[0]
        return lambda: call(*manager, "Uninhibit", GLib.Variant("(u)", (token,)))

    if name := SERVICES.get(how):
        path = "/" + name.replace(".", "/")
        number = call(name, path, name, "Inhibit", GLib.Variant("(ss)", ("Download", REASON)))[0]
        return lambda: call(name, path, name, "UnInhibit", GLib.Variant("(u)", (number,)))

    request = GLib.Variant("(sua{sv})", ("", int(SUSPEND), {"reason": GLib.Variant("s", REASON)}))
    handle = call(f"{PORTAL}.Desktop", "/org/freedesktop/portal/desktop", f"{PORTAL}.Inhibit", "Inhibit", request)[0]
    return lambda: call(f"{PORTAL}.Desktop", handle, f"{PORTAL}.Request", "Close", None)


def download(uninhibit: Callable[[], object]) -> None:
    try:
        with socket.create_connection(("lab.example", 8000)) as server:
            outcome = str(len(server.makefile("rb").read()))
    except OSError as error:
        outcome = str(error)
    Path("/tmp/lab-download.log").write_text(outcome)
    GLib.idle_add(lambda: uninhibit() and False)


def activate(app: Gtk.Application) -> None:
    Gtk.ApplicationWindow(application=app, title="Download").present()
    uninhibit = inhibit(app, Path("/tmp/lab-download").read_text())
    threading.Thread(target=download, args=[uninhibit], daemon=True).start()


application = Gtk.Application(application_id="org.example.Download")
application.connect("activate", activate)
application.run(sys.argv)
