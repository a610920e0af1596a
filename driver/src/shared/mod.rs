//! Cards that another process serves, over the protocol of QEMU's ivshmem server.
