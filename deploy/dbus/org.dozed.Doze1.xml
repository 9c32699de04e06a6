<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
 "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<!-- docs/reference/dbus.md describes each member. -->
<node>
  <interface name="org.dozed.Doze1">
    <method name="GetStatus">
      <arg name="status" type="a{sv}" direction="out"/>
    </method>
    <method name="ListApps">
      <arg name="apps" type="aa{sv}" direction="out"/>
    </method>
    <method name="ListExemptions">
      <arg name="exemptions" type="aa{sv}" direction="out"/>
    </method>
    <method name="GetApp">
      <arg name="app" type="s" direction="in"/>
      <arg name="info" type="a{sv}" direction="out"/>
    </method>
    <method name="GetReport">
      <arg name="since" type="s" direction="in"/>
      <arg name="report" type="a{sv}" direction="out"/>
    </method>
    <method name="Diagnose">
      <arg name="findings" type="aa{sv}" direction="out"/>
    </method>
    <method name="Simulate">
      <arg name="app" type="s" direction="in"/>
      <arg name="choice" type="s" direction="in"/>
      <arg name="preview" type="a{sv}" direction="out"/>
    </method>
    <method name="Choose">
      <arg name="app" type="s" direction="in"/>
      <arg name="choice" type="s" direction="in"/>
    </method>
    <method name="Pause">
      <arg name="seconds" type="u" direction="in"/>
    </method>
    <method name="SetEnabled">
      <arg name="enabled" type="b" direction="in"/>
    </method>
    <method name="RequestExemption">
      <arg name="choice" type="s" direction="in"/>
      <arg name="reason" type="s" direction="in"/>
      <arg name="granted" type="b" direction="out"/>
    </method>
    <property name="Running" type="b" access="read"/>
    <property name="Enforcing" type="b" access="read"/>
    <property name="Phase" type="s" access="read"/>
    <property name="PausedUntil" type="x" access="read"/>
    <property name="NextAlarmClock" type="x" access="read"/>
    <property name="AlarmClockProblem" type="s" access="read"/>
    <property name="Revision" type="x" access="read"/>
  </interface>
  <interface name="org.freedesktop.DBus.Properties">
    <method name="Get">
      <arg name="interface" type="s" direction="in"/>
      <arg name="name" type="s" direction="in"/>
      <arg name="value" type="v" direction="out"/>
    </method>
    <method name="GetAll">
      <arg name="interface" type="s" direction="in"/>
      <arg name="values" type="a{sv}" direction="out"/>
    </method>
    <signal name="PropertiesChanged">
      <arg name="interface" type="s"/>
      <arg name="changed" type="a{sv}"/>
      <arg name="invalidated" type="as"/>
    </signal>
  </interface>
  <interface name="org.freedesktop.DBus.Introspectable">
    <method name="Introspect">
      <arg name="xml" type="s" direction="out"/>
    </method>
  </interface>
  <interface name="org.freedesktop.DBus.Peer">
    <method name="Ping"/>
  </interface>
</node>
