<?xml version="1.0" encoding="UTF-8"?>
<component type="desktop-application">
  <id>org.dozed.Settings</id>
  <name>Doze</name>
  <summary>Choose which apps may wake this device</summary>
  <metadata_license>MIT</metadata_license>
  <project_license>MIT OR Apache-2.0</project_license>
  <description>
    <p>
      While your phone or tablet lies unused, dozed takes its apps offline and lets it sleep. This app turns that on,
      and lets you choose how soon each app gets its messages.
    </p>
    <p>In the morning it shows how long the device slept, and what woke it.</p>
  </description>
  <launchable type="desktop-id">org.dozed.Settings.desktop</launchable>
  <provides>
    <binary>dozed-settings</binary>
  </provides>
  <translation type="gettext">dozed-settings</translation>
  <requires>
    <display_length compare="ge">360</display_length>
  </requires>
  <supports>
    <control>keyboard</control>
    <control>pointing</control>
    <control>touch</control>
  </supports>
  <content_rating type="oars-1.1"/>
  <releases>
    <release version="0.1.0" date="2027-01-02"/>
  </releases>
</component>
