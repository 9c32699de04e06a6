// SPDX-License-Identifier: GPL-2.0 OR MIT
// The RTC of QEMU's RISC-V board has an alarm, but its driver does not let that wake the system.
// This module does for it what the drivers of real boards do for themselves.

#define INCLUDE_VERMAGIC
#include <linux/module.h>
#include <linux/platform_device.h>
#include <linux/pm_wakeirq.h>
#include <linux/vermagic.h>

static int let_rtc_wake(void)
{
	struct device *rtc = bus_find_device_by_name(&platform_bus_type, NULL, "101000.rtc");

	if (!rtc)
		return -ENODEV;
	// The kernel looks for an RTC that wakes only as one registers.
	device_release_driver(rtc);
	device_set_wakeup_capable(rtc, true);
	device_wakeup_enable(rtc);
	dev_pm_set_wake_irq(rtc, platform_get_irq(to_platform_device(rtc), 0));
	return device_attach(rtc) == 1 ? 0 : -ENODEV;
}

// What Kbuild would add.
struct module __this_module __section(".gnu.linkonce.this_module") = {
	.name = KBUILD_MODNAME,
	.init = let_rtc_wake,
};
MODULE_INFO(vermagic, VERMAGIC_STRING);
MODULE_LICENSE("Dual MIT/GPL");
