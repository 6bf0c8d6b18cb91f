# shellcheck shell=bash
# The life of the package, for tests/tools/in-throwaway-root. The first command that fails ends it.

# Some images of Debian leave documentation out.
install_package() { dpkg --path-include '*' --install capgate_*.deb; }
as() { setpriv --reuid "$1" --regid "$2" --clear-groups "${@:3}"; }
refused() { if "$@"; then return 1; fi; }
config=/etc/capgate/capgate.toml

# A systemd that notes what it is asked, and says that the gateway is running.
mkdir -p /run/systemd/system
printf '#!/bin/sh\necho "$*" >>/tmp/asked\n' >/usr/bin/systemctl
printf '#!/bin/sh\n' >/usr/sbin/policy-rc.d
chmod +x /usr/bin/systemctl /usr/sbin/policy-rc.d

install_package
[[ ! -e /etc/systemd/system/multi-user.target.wants/capgate.service ]]
as capgate capgate capgate demo --calls 200 >summary
grep '200 started, 200 completed, 0 failed' summary

# The service can read its configuration and what is put beside it. Nobody else can, and it cannot write there.
as capgate capgate capgate check $config
(umask 027 && echo secret >/etc/capgate/key)
as capgate capgate cat /etc/capgate/key
refused as nobody nogroup cat $config
refused as capgate capgate touch $config
[[ $(stat -c '%a %U %G' $config) == '640 root capgate' ]]
rm /etc/capgate/key

# An unknown key is only a warning, so there must be no output either.
complaints=$(systemd-analyze verify capgate.service 2>&1)
[[ -z $complaints ]]
systemd-analyze security --offline=true --threshold=15 /lib/systemd/system/capgate.service >/dev/null

# With --help, the unit's own command lines are parsed and do nothing.
sed -n 's/^Exec[A-Za-z]*=\(.*\)/\1 --help/p' /lib/systemd/system/capgate.service | bash -e >help
[[ $(grep -c ^Usage: help) == 2 ]]

man capgate >page
grep /var/lib/capgate page
man capgate-ctl-trace >page
grep -e --imsi page
refused man capgate-package-files
# shellcheck disable=SC2016
bash -c '. /usr/share/bash-completion/completions/capgate
  COMP_WORDS=(capgate "") COMP_CWORD=1 && _capgate capgate "" capgate && echo "${COMPREPLY[*]}"' >offered
grep 'demo run check' offered
refused grep package-files offered
fish -c 'complete -C "capgate ctl trace --im"' >offered
grep -e --imsi offered
# shellcheck disable=SC2016
[[ $(zsh -c 'autoload compinit; compinit -uD; autoload +X _capgate && echo $_comps[capgate]') == _capgate ]]
zgrep '^======== nom ' /usr/share/doc/capgate/crate-licences.gz

# An upgrade keeps the operator's file and leaves the gateway running.
echo '# mine' >>$config
install_package >said
grep 'systemctl restart capgate' said
grep '# mine' $config
grep daemon-reload asked
refused grep -E 'enable|start|stop|kill' asked

dpkg --remove capgate
grep 'stop capgate.service' asked
grep '# mine' $config
dpkg --purge capgate
[[ ! -e /etc/capgate ]]
refused dpkg-statoverride --list '/etc/capgate*'
