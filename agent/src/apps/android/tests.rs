use std::fs;
use std::os::unix::fs::PermissionsExt;

use dozed_policy::Listed::{self, ExceptIdle, Fully};
use tempfile::TempDir;

use super::Allowlists;
use crate::paths::Paths;

const IMAGE: &str = r#"<?xml version="1.0" encoding="UTF-8" standalone="yes" ?>
<!-- /* A notice, with <allow-in-power-save package="in.a.comment" /> */ -->
<config>
    <allow-in-power-save-except-idle package="org.a.Push"/>
    <allow-in-power-save package='org.a.Push' />
    <allow-in-power-save package="org.a.Clock"></allow-in-power-save>
    <allow-in-power-save-except-idle package="org.a.Clock"/>
    <allow-in-power-save-except-idle package="org.a.Store"/>
    <allow-in-data-usage-save package="org.a.Other"/>
    <allow-in-power-save/>
    <feature name="x"><allow-in-power-save package="too.deep"/></feature>
</config>"#;
const USER: &str = "data/system/deviceidle.xml";

fn android(files: &[(&str, &[u8])]) -> (TempDir, Allowlists) {
    let root = tempfile::tempdir().unwrap();
    let always: [(&str, &[u8]); 2] = [("system/build.prop", b""), ("data/system/packages.list", b"")];
    for (name, contents) in always.iter().chain(files) {
        let file = root.path().join(name);
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(&file, contents).unwrap();
        fs::set_permissions(file, fs::Permissions::from_mode(0o755)).unwrap();
    }
    let lists = Allowlists::read(&Paths::under(root.path()));
    (root, lists)
}

fn image(lists: &Allowlists) -> Vec<(&str, Listed)> {
    lists.image.iter().map(|(package, (list, _))| (&**package, *list)).collect()
}

fn user(lists: &Allowlists) -> Vec<&str> {
    lists.user.as_ref().unwrap().keys().map(String::as_str).collect()
}

#[test]
fn the_image_s_entries_come_from_the_partitions_that_android_heeds() {
    let one = |package| format!("<permissions><allow-in-power-save package=\"{package}\"/></permissions>");
    let (_root, lists) = android(&[
        ("system/etc/sysconfig/a.xml", IMAGE.as_bytes()),
        ("system/etc/sysconfig/empty.xml", b"<config/>"),
        ("system/etc/sysconfig/a.xml.bak", one("not.xml").as_bytes()),
        ("product/etc/permissions/b.xml", one("org.b.Product").as_bytes()),
        ("vendor/etc/sysconfig/c.xml", one("org.c.Vendor").as_bytes()),
    ]);
    let expected = [
        ("org.a.Clock", Fully),
        ("org.a.Push", Fully),
        ("org.a.Store", ExceptIdle),
        ("org.b.Product", Fully),
    ];
    assert_eq!((image(&lists), user(&lists), lists.problems.len()), (expected.into(), vec![], 0));
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let text =
        format!("\u{feff}{}", IMAGE.replace('\n', "\r\n").replace("\"org.a.Store\"", "\" org.a.Store \""));
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let read = |bytes| android(&[("system/etc/sysconfig/a.xml", bytes)]).1;
    for saved in [text.as_bytes(), &utf16] {
        assert_eq!(image(&read(saved)), image(&read(IMAGE.as_bytes())));
    }
}

#[test]
fn the_user_adds_entries_and_takes_the_image_s_away() {
    let (_root, lists) = android(&[
        ("system/etc/sysconfig/a.xml", IMAGE.as_bytes()),
        (USER, b"<config><wl n=\"org.u.Chat\"/><un-wl n=\"org.a.Push\"/><un-wl n=\"gone\"/><later n=\"x\"/></config>"),
    ]);
    assert_eq!(
        image(&lists),
        [("org.a.Clock", Fully), ("org.a.Push", ExceptIdle), ("org.a.Store", ExceptIdle)]
    );
    assert_eq!(user(&lists), ["org.u.Chat"]);
}

#[test]
fn a_malformed_file_is_named_and_skipped_whole() {
    let entry = "<allow-in-power-save package=\"org.bad\"/>";
    for (text, cause) in [
        (format!("<config>{entry}"), "ends before"),
        (format!("<config>\n{entry}\n</wrong>"), "line 3"),
        (format!("<manifest>{entry}</manifest>"), "its root"),
        (format!("<config>{entry}<allow-in-power-save package=bare/></config>"), ""),
        (String::new(), "ends before"),
    ] {
        let (_root, lists) = android(&[
            ("system/etc/sysconfig/a.xml", IMAGE.as_bytes()),
            ("system/etc/permissions/bad.xml", text.as_bytes()),
        ]);
        assert_eq!(lists.image.len(), 3, "{text}");
        let [problem] = &lists.problems[..] else { panic!("{text}: {:?}", lists.problems) };
        assert!(problem.contains("bad.xml was skipped") && problem.contains(cause), "{problem}");
    }
}

#[test]
fn for_a_binary_or_damaged_file_the_shell_is_asked() {
    let cmd = b"#!/bin/sh\n[ \"$*\" = 'deviceidle whitelist' ] && \
                printf 'system-excidle,org.a.Clock,1\\nsystem-excidle,org.a.Push,2\\nsystem,org.a.Clock,1\\nuser,org.u.Chat,3\\n'";
    for contents in [&b"ABX\0\x10\x32\xff\xff"[..], b"<config><wl n="] {
        let (_root, lists) = android(&[("system/bin/cmd", cmd), (USER, contents)]);
        assert_eq!(image(&lists), [("org.a.Clock", Fully), ("org.a.Push", ExceptIdle)]);
        assert_eq!(
            (user(&lists), lists.problems.len()),
            (vec!["org.u.Chat"], usize::from(contents[0] == b'<'))
        );
    }
    let (_root, lists) =
        android(&[("system/bin/cmd", b"#!/bin/sh\necho no service >&2; exit 20"), (USER, b"ABX\0")]);
    assert!(lists.user.unwrap_err().contains("no service"));
}
