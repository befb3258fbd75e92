fs = import('fs')
datadir = get_option('datadir')
paths = {'bindir': prefix / get_option('bindir')}

install_data('zsram.conf', 'nbdtab', 'alerts.yml',
  install_dir: datadir / 'doc/zsram/examples',
)
install_data('zsramctl.bash',
  rename: 'zsramctl',
  install_dir: datadir / 'bash-completion/completions',
)

# systemd reads sleep hooks from its own directory only, whatever our prefix.
unitdir = get_option('unitdir')
systemd_dir = fs.parent(unitdir)
sleep_dir = prefix == '/usr/local' ? '/usr/lib/systemd' : systemd_dir
foreach file : [
  ['zsram@.service.in', unitdir / 'zsram@.service', 'rw-r--r--'],
  ['zsram-metrics.service.in', unitdir / 'zsram-metrics.service', 'rw-r--r--'],
  ['generator.in', systemd_dir / 'system-generators/zsram-generator', 'rwxr-xr-x'],
  ['system-sleep.in', sleep_dir / 'system-sleep/zsram', 'rwxr-xr-x'],
]
  configure_file(
    input: file[0],
    output: fs.name(file[1]),
    configuration: paths,
    install_dir: fs.parent(file[1]),
    install_mode: file[2],
  )
endforeach
install_data('zsram-metrics.timer', install_dir: unitdir)

foreach name, ways : {
  'hibernate.conf': ['hibernate'],
  'hibernate-or-suspend.conf': ['hybrid-sleep', 'suspend-then-hibernate'],
}
  drop_in = configure_file(input: name + '.in', output: name, configuration: paths)
  foreach way : ways
    install_data(drop_in,
      rename: 'zsram.conf',
      install_dir: unitdir / 'systemd-@0@.service.d'.format(way),
    )
  endforeach
endforeach

# The unit reads /etc whatever the prefix. A file that is there already stays.
etc = is_system_wide ? '/etc' : prefix / get_option('sysconfdir')
foreach file, target : {
  'zsram.conf': 'zsram/swap.conf',
  'log.conf': 'zsram/log.conf',
  'needrestart.conf': 'needrestart/conf.d/zsram.conf',
}
  meson.add_install_script('install-config', files(file), etc / target)
endforeach
