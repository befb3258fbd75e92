needs = [blockdev, memory, protocol, service, settings, slots, state, tiering]
device = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('device',
    'attachment.c', 'client.c', 'device.c', 'lasting.c', 'metadata.c',
    'proof.c', 'reconnect.c', 'report.c', 'saver.c', 'signals.c',
    'supervisor.c', 'swap.c', 'takeover.c', 'watcher.c',
    c_args: install_paths,
    include_directories: 'include',
    dependencies: needs,
  ),
)
