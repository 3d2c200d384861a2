"""PyKMIP's server, on a free port of the loopback address, with its files in a directory.

It answers each line of its input with a line, and ends with its input:

  port            the port
  shares          NAME=HEX for each key, as PyKMIP's own client gets them with the certificate "client"
  activate NAME   activates that key
  down, up        hang up on new connections, or serve them again
"""
import os
import sys
import threading
import warnings

warnings.simplefilter('ignore')

from kmip.pie.client import ProxyKmipClient
from kmip.services.server import KmipServer

place = sys.argv[1]
os.makedirs(f'{place}/state/policies')
server = KmipServer(
    hostname='127.0.0.1', port=1, certificate_path=f'{place}/server.crt', key_path=f'{place}/server.key',
    ca_path=f'{place}/ca.crt', auth_suite='TLS1.2', config_path=None, log_path=f'{place}/state/log',
    policy_path=f'{place}/state/policies', enable_tls_client_auth=True, tls_cipher_suites='',
    logging_level='INFO', database_path=f'{place}/state/keys.db')
server.config.settings['port'] = 0
server.start()
listener = server._socket
listener.settimeout(None)
listener.listen()
port = listener.getsockname()[1]
is_up = True


def accept():
    while True:
        try:
            connection, address = listener.accept()
        except OSError:
            continue
        connection.settimeout(None)
        if is_up:
            server._setup_connection_handler(connection, address)
        else:
            connection.close()


def keys(client):
    for identifier in client.locate():
        yield identifier, client.get_attributes(identifier, ['Name'])[1][0].attribute_value.name_value.value


def answer(verb, name=None):
    global is_up
    if verb in ('port', 'down', 'up'):
        is_up = verb != 'down'
        return port
    with ProxyKmipClient('127.0.0.1', port, f'{place}/client.crt', f'{place}/client.key', f'{place}/ca.crt',
                         'PROTOCOL_TLSv1_2', config_file=os.devnull) as client:
        client.proxy.socket.settimeout(None)
        if verb == 'shares':
            return ' '.join(f'{its}={client.get(key).value.hex()}' for key, its in keys(client))
        return [client.activate(key) for key, its in keys(client) if its == name]


threading.Thread(target=accept, daemon=True).start()
try:
    for line in sys.stdin:
        print(answer(*line.split()), flush=True)
finally:
    server.policy_monitor.stop()
    server.policy_monitor.join()
    server.manager.shutdown()
