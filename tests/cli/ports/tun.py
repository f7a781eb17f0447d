"""Writes packets, given in hex, to a tun device with virtio headers: tun.py NAME HEX..."""

import contextlib
import fcntl
import struct
import sys

TUNSETIFF = 0x400454CA
IFF_TUN, IFF_NO_PI, IFF_VNET_HDR = 0x1, 0x1000, 0x4000

with open("/dev/net/tun", "r+b", buffering=0) as tun:
    flags = IFF_TUN | IFF_NO_PI | IFF_VNET_HDR
    fcntl.ioctl(tun, TUNSETIFF, struct.pack("16sH22x", sys.argv[1].encode(), flags))
    for packet in sys.argv[2:]:
        # The device refuses a broken packet, and counts it.
        with contextlib.suppress(OSError):
            tun.write(bytes.fromhex(packet))
