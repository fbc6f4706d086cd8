table:
  name: customers
  schema: public
array_relationships:
  - name: orders
    using:
      foreign_key_constraint_on:
        column: customer_id
        table:
          name: orders
          schema: public
select_permissions:
  - role: customer
    permission:
      columns: [id, name]
      filter:
        id:
          _eq: X-Hasura-User-Id
