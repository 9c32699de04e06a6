// Debian's kernel has no test_power, so the firmware describes a battery and a charger.
// QEMU's pc-testdev remembers a byte at port 0xe0. A case writes 1 there to plug the charger in.
DefinitionBlock ("", "SSDT", 2, "DOZED", "POWER", 1)
{
    OperationRegion (\CABL, SystemIO, 0xE0, 1)
    Field (\CABL, ByteAcc, NoLock, Preserve) { ISIN, 1 }

    Device (\_SB.USB)
    {
        Name (_HID, "ACPI0003")
        Method (_PSR) { Return (\ISIN) }
    }

    Device (\_SB.BAT0)
    {
        Name (_HID, "PNP0C0A")
        Name (_STA, 0x1F)
        // In mWh: 15 Wh when full.
        Name (_BIF, Package () { 0, 15000, 15000, 1, 3850, 750, 300, 1, 1, "cell", "0", "LION", "lab" })
        // Discharging (1) or charging (2), the rate, the charge and the voltage.
        Name (STAT, Package () { 1, 400, 12000, 3850 })
        Method (_BST)
        {
            STAT [0] = \ISIN + 1
            Return (STAT)
        }
    }
}
