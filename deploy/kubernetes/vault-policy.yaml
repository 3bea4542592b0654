# Who can reach the vault, and what it can reach. The cluster's network plug-in must enforce policies.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: vault, namespace: tercet}
spec:
  podSelector:
    matchLabels: {service: vault}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [port: 8080]
      from:
        - podSelector:
            matchExpressions:
              - key: service
                operator: In
                values: [gateway, accounts, authorization, settlement, reporting]
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
          podSelector:
            matchLabels: {app.kubernetes.io/name: prometheus}
  # It has no way to Kafka, or to the internet.
  egress:
    - ports: [port: 5432]
      to: [ipBlock: {cidr: 192.0.2.10/32}]  # put your PostgreSQL's address here
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
      to:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: kube-system}
          podSelector:
            matchLabels: {k8s-app: kube-dns}
    # Its spans go to your collector, and with TERCET_KEEP_TRACES to reporting.
    - ports: [port: 4318]
      to:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
    - ports: [port: 8080]
      to:
        - podSelector:
            matchLabels: {service: reporting}
